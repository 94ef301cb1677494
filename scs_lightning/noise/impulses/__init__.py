"""Finds impulses in y, and replaces them. Start at `search.py`.

| File | Its question |
| `sheet` | How is one channel of any geometry laid flat? |
| `stuck` | Do scattered pixels hold one and the same value, as salt and pepper do? |
| `outliers` | What stands out from its surroundings, and how sharply? |
| `verdict` | Which of that is no part of the scene? |
| `prediction` | What do its neighbours say that a pixel should be? |
| `odds` | How likely is a pixel that differs from that to be an impulse? |
"""
