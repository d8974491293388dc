import pytest

from tests.limits.pod import Pod


@pytest.fixture
def pod(site, request, capsys):
    pod = Pod(site)
    yield pod
    peak = pod.close()
    with capsys.disabled():
        print(f"\n{request.node.name}: at most {peak >> 20} MiB")
