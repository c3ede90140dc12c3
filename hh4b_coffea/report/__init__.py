"""report.html: one page that needs no network.

Start with ``page``, which lists the sections and fills the Jinja ``templates/``: page.html is the frame, each section
has a template of its name, and parts.html has the tables and figures that they share. A template reads the typed
``summary``. ``headline`` puts the answer into words, for the terminal too.
"""
