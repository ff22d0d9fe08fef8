"""`irsemu live`: one page that shows the link at work."""
