from tests.server.conftest import served, start  # noqa: F401
