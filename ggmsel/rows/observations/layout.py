from ggmsel.rows.layout import padded  # noqa: F401
