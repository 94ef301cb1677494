"""Finds narrow lines in a spectrum (`peaks.py`), and fits their slowly changing envelopes (`fitting.py`)."""
