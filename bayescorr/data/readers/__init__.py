"""From files as people save them to tidy rows: sheets, then tables, then layouts, then values."""
