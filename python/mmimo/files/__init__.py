"""Reading and writing plans and gains."""

__all__: list[str] = []
