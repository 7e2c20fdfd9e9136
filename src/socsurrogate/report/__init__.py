"""A page to hand over, and pictures of each step of a study."""

from socsurrogate.report._page import write_html

__all__ = ["write_html"]
