"""The method `auto`, which shares its time between search, bound and MILP."""
