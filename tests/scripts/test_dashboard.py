"""The dashboard against a run that was really logged."""

import re

import pytest
from reporting.offline_run import history, jobs_of, logged_run, read_run
from scripts.examples import dashboard

from scs_lightning.reporting import tracking

pytestmark = pytest.mark.slow


def test_each_panel_of_the_dashboard_shows_something_that_is_logged(tmp_path_factory):
    jobs = jobs_of(logged_run(tmp_path_factory.getbasetemp()))
    keys = {key.partition("._type")[0] for row in history(read_run(jobs[1])) for key in row}
    for section in dashboard.build_workspace("team", tracking.PROJECT).sections:
        for panel in section.panels:
            if pattern := getattr(panel, "metric_regex", None):
                assert panel.x in keys
                assert any(re.search(pattern, key) for key in keys), pattern
            else:
                names = getattr(panel, "media_keys", None) or [
                    getattr(panel, "metric", None) or panel.table_name
                ]
                assert set(names) <= keys
