"""Makes the HTML page and the Markdown summary. The page's templates are here too.

It may import the rest of output, and base.
"""
