"""A matrix written as rows of text, among its titles and labels. `layout.py` reads one."""
