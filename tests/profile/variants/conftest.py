from tests.profile.library.conftest import profile

__all__ = ["profile"]
