"""The command and its workers, spoken to as the page does, so that no browser is needed."""

import json
import urllib.request

import psutil
from browsing import serving
from websockets.sync.client import connect

import microsim


def test_the_server_answers_from_its_workers_and_ends_them_at_ctrl_c(scenario):
    icer = microsim.run(scenario, jobs=1).incremental["icer"][1]
    with serving(scenario) as server:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(server.address, timeout=60) as page:
            assert b'id="headline"' in page.read()
        address, origin = server.address.replace("http", "ws"), server.address.rstrip("/")
        with connect(f"{address}websocket/", origin=origin, proxy=None) as link:
            inputs = {"strategy": None, "parameter": None, "changes": {"typed": {}, "sets": []}}
            link.send(json.dumps({"method": "init", "data": inputs}))
            while f"EUR {icer:,.0f} per QALY" not in link.recv(timeout=60):
                pass  # A first estimate comes from fewer patients. No answer is a TimeoutError.
        workers = psutil.Process(server.process.pid).children(recursive=True)
    assert server.process.returncode == 130
    assert len(workers) >= 2 and not psutil.wait_procs(workers, timeout=10)[1]
