"""Build the W&B dashboard for `scs fit --trainer.logger WandbLogger`, and save it to your project.

python -m scripts.examples.dashboard --entity my-team            # needs `wandb login`
python -m scripts.examples.dashboard --entity my-team --dry-run  # only lists the panels
"""

import argparse
import sys

import wandb
import wandb_workspaces.reports.v2 as panels
import wandb_workspaces.workspaces as workspaces

CLASSES = ("S11", "S00", "S01", "C01")


def build_workspace(entity: str, project: str) -> workspaces.Workspace:
    def over_the_set(title: str, pattern: str, log_y: bool = False) -> panels.LinePlot:
        return panels.LinePlot(title=title, x="images/done", metric_regex=pattern, log_y=log_y)

    def curves(metric: str, log_y: bool = False) -> panels.LinePlot:
        return panels.LinePlot(title=metric, x="step", metric_regex=f"^{metric}/", log_y=log_y)

    sections: dict[str, list] = {
        "The set": [
            panels.ScalarChart(title="Images done", metric="images/done"),
            panels.ScalarChart(title="Images failed", metric="images/failed"),
            over_the_set("Mean PSNR (dB)", "^mean/psnr_"),
            over_the_set("Mean error of the statistics", "^mean/error_", log_y=True),
            over_the_set("Seconds for each image", "^image/seconds"),
        ],
        "Images": [
            panels.WeavePanelSummaryTable(table_name="results"),
            panels.MediaBrowser(title="Before and after", media_keys=["pictures"], num_columns=1),
        ],
        "Curves": [
            curves("loss", log_y=True),
            curves("psnr"),
            curves("stage"),
            curves("alpha"),
            *(curves(f"error_{name}", log_y=True) for name in CLASSES),
        ],
    }
    return workspaces.Workspace(
        entity=entity,
        project=project,
        name="Separation",
        sections=[
            workspaces.Section(name=name, panels=shown, is_open=True) for name, shown in sections.items()
        ],
    )


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--entity", required=True, help="your W&B user or team")
    parser.add_argument("--project", default="scs-lightning", help="the project that holds the runs")
    parser.add_argument("--dry-run", action="store_true", help="list the panels, and do not contact W&B")
    arguments = parser.parse_args(argv)
    workspace = build_workspace(arguments.entity, arguments.project)
    for section in workspace.sections:
        print(f"{section.name}: {', '.join(getattr(panel, 'title', 'Table') for panel in section.panels)}")
    if not arguments.dry_run:
        try:
            workspace.save()
        except wandb.Error as error:
            print(
                f"The dashboard was not saved: {error}\nRun `wandb login`, and check --entity.",
                file=sys.stderr,
            )
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
