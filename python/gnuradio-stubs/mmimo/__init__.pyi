from mmimo import *  # noqa: F403

__version__: str
