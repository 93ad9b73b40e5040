import pytest


@pytest.fixture
def timed(benchmark):
    def run(name, work, rounds, **facts):
        benchmark.extra_info.update(name=name, **facts)
        return benchmark.pedantic(work, rounds=rounds)

    return run
