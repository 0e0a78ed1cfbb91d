"""Speed and memory, beside other packages where they do the same work: `python -m benchmarks.speed [CASE ...]`.

Each case runs in a process of its own with one thread, checks that the answers agree, and reports a ratio.
"""
