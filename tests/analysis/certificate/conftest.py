from support.certifying import certified  # noqa: F401
