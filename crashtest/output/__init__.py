"""Shows results to people: as plain text, as tables on a terminal, and as HTML or Markdown.

It runs nothing, and needs only the data in base. It must not import benchmarks, commands or
pytest_support.
"""
