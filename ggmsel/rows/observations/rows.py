from ggmsel.rows.model import layout_of  # noqa: F401
