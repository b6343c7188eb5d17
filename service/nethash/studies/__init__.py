"""A study's terms, and how the sites' summaries become its `result`.

`checks` refuses what cannot be answered, and puts a study into sentences. `files` needs
no service, and `site/` makes a summary.
"""
