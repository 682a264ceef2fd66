"""Workers: results, progress, stopping and dying. Jobs are local, so that they travel by value."""

import asyncio
import os
import time

import pytest

from microsim.errors import InputError, Place, Stopped
from microsim.explore.pool import WorkerPool


def with_pool(test, prepare=lambda: None):
    async def main():
        pool = WorkerPool(prepare)
        try:
            async with asyncio.timeout(60):
                await test(pool)
        finally:
            await pool.close()

    asyncio.run(main())


async def endless(pool):
    """A job that is under way, and never looks at whether it is wanted."""

    def spin(progress):
        progress(1, 2)
        while True:
            time.sleep(0.001)

    started = asyncio.Event()
    task = asyncio.create_task(pool.run(spin, lambda done, total: started.set()))
    await started.wait()
    return task


def test_a_cancelled_job_frees_its_worker_for_the_next():
    async def test(pool):
        worker = await pool.run(os.getpid)
        for _ in range(3):
            (task := await endless(pool)).cancel()
            await asyncio.wait([task])
            assert await pool.run(os.getpid) == worker

    with_pool(test)


def test_a_stop_that_a_library_turns_into_an_error_prints_nothing(capfd):
    def job(progress):
        try:
            progress(1, 2)
            while True:
                time.sleep(0.001)
        except KeyboardInterrupt:
            raise ValueError("Invalid affine transformation matrix") from None

    async def test(pool):
        worker, started = await pool.run(os.getpid), asyncio.Event()
        task = asyncio.create_task(pool.run(job, lambda done, total: started.set()))
        await started.wait()
        task.cancel()
        await asyncio.wait([task])
        assert await pool.run(os.getpid) == worker

    with_pool(test)
    assert capfd.readouterr().err == ""


def test_a_job_stopped_within_a_finaliser_still_stops(capfd):
    def job(progress):
        class Slow:
            def __del__(self):
                progress(1, 2)
                for _ in range(1000):
                    time.sleep(0.001)

        Slow()
        while True:
            time.sleep(0.001)

    async def test(pool):
        worker = await pool.run(os.getpid)
        task = asyncio.create_task(pool.run(job, lambda done, total: task.cancel()))
        await asyncio.wait([task])
        assert await pool.run(os.getpid) == worker

    with_pool(test)
    assert capfd.readouterr().err == ""


def test_no_job_gets_the_answer_of_one_cancelled_at_any_moment():
    async def test(pool):
        await pool.run(os.getpid)
        for number in range(60):
            task = asyncio.create_task(pool.run(lambda: time.sleep(0.001) or bytes(300_000)))
            await asyncio.sleep(number / 20_000)
            task.cancel()
            await asyncio.wait([task])
            assert await pool.run(lambda number=number: print("noise") or number) == number

    with_pool(test)


def test_a_long_job_holds_up_no_other_and_closing_ends_it():
    processes = []

    async def test(pool):
        task = await endless(pool)
        assert await pool.run(lambda: 7) == 7
        task.cancel()
        processes.extend(pool._processes)

    with_pool(test)
    assert [process.returncode for process in processes] == [0, 0]


def test_errors_arrive_and_a_dead_worker_is_replaced():
    def refuse():
        raise InputError.at(Place(item="price"), "too high", "Lower it.")

    async def test(pool):
        with pytest.raises(InputError, match="price: too high"):
            await pool.run(refuse)
        with pytest.raises(Stopped, match="died"):
            await pool.run(lambda: os._exit(1))
        assert await pool.run(lambda: 7) == 7

    with_pool(test)


def test_a_worker_that_cannot_start_is_reported():
    async def test(pool):
        with pytest.raises(Stopped, match="died"):
            await pool.run(os.getpid)

    with_pool(test, prepare=lambda: os._exit(1))
