/* Extensions that are written in Rust ask Windows for random bytes through ProcessPrng, which
   Wine 8 does not have. It does have RtlGenRandom. */
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE buffer, SIZE_T length) {
    return RtlGenRandom(buffer, (ULONG)length);
}
