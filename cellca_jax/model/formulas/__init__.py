"""The language of rules. A formula is parsed into a tree, which is data, and is never run as code."""
