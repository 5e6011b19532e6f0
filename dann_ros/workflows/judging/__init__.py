"""Judging any gain, ours or hand-made: `dann check` and its Python forms."""
