"""Laws. Users hold a `public.Law`, and the library works with its `dispatch.Distribution`."""

__all__: list[str] = []
