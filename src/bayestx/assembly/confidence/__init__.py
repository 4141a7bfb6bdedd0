"""A chain's posterior and features go in, and a fitted chance that it is exactly right comes out.

Read `network` first.
"""
