"""The laws and arrival processes that users build."""

__all__: list[str] = []
