"""A result as files for people: tables, pictures and one HTML page."""
