"""For `make figures`: draw docs/figures/ with causaldsl itself, from the plans that the pages show.

Name pages to draw only theirs: `python docs/make_figures.py trial survey`. The README's picture needs Chromium.
"""

from __future__ import annotations

import contextlib
import io
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import causaldsl

DOCS = Path(__file__).resolve().parent
FIGURES = DOCS / "figures"
_NAMED_BLOCK = re.compile(r'^```\w+ title="([^"]+)"\n(.*?)^```', re.MULTILINE | re.DOTALL)


def command(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "causaldsl", *arguments], check=True, stdout=subprocess.DEVNULL)


def plots(plan: str, data: str | None = None) -> dict[str, Figure]:
    return causaldsl.run(Path(plan), data=data).plot()


def save(figure: Figure, name: str) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=130)
    save_small(Image.open(drawn), name)


def save_small(image: Image.Image, name: str) -> None:
    """With a palette, the file is a third of the size."""
    image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(FIGURES / f"{name}.png", optimize=True)


def readme() -> None:
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        sys.exit("the picture of the report needs Chromium: install it, or name the other pages")
    command("example", "nhefs")
    command("run", "nhefs.cdsl", "--report", "report.html")
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", f"--user-data-dir={Path('profile').resolve()}"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--window-size=940,1000", "--screenshot=report.png"]
    if os.name == "posix" and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it.
    subprocess.run([browser, *flags, Path("report.html").resolve().as_uri()], check=True, capture_output=True)
    save_small(Image.open("report.png").crop((0, 20, 940, 805)), "report")


def tutorial() -> None:
    simulation = causaldsl.simulate(Path("therapy.cdsl"), n=[100, 200, 300], reps=100, power=0.8)
    save(simulation.plot()["symptoms"], "tutorial-power")


def trial() -> None:
    command("example", "trial")
    drawn = plots("subgroups.cdsl")
    save(drawn["recovery"], "trial-subgroups")
    save(drawn["by_severity"], "trial-curve")


def cluster_trial() -> None:
    simulation = causaldsl.simulate(Path("clinics.cdsl"), n=[400, 800], reps=200, set={"effect": [0, 3]}, power=0.8)
    save(simulation.plot()["primary"], "cluster-power")


def several_outcomes() -> None:
    command("example", "chosen_outcome")
    save(plots("coaching.cdsl")["overall"], "several-outcomes")


def whole_study() -> None:
    """Only the report draws an analysis beside its variants, so the figure is cut from there."""
    command("example", "whole_trial")
    command("run", "study.cdsl", "--report", "study.html")
    figures = re.findall(r"<figure.*?</figure>", Path("study.html").read_text(encoding="utf-8"), re.DOTALL)
    (figure,) = (each for each in figures if "and its variants" in each)
    drawing = figure[figure.index("<svg") + len("<svg") : figure.index("</svg>")]
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    (FIGURES / "whole-study.svg").write_text(f'<svg {spaces} width="936"{drawing}</svg>\n', encoding="utf-8")


def time_to_event() -> None:
    command("example", "actg175")
    save(plots("actg175.cdsl")["days_gained: survival"], "actg175")


def visits() -> None:
    command("example", "visits")
    drawn = plots("pain.cdsl")
    save(drawn["primary: visits"], "visits")
    save(drawn["primary: tipping"], "visits-tipping")


def observational() -> None:
    command("example", "nhefs")
    drawn = plots("smoking.cdsl", "nhefs.csv")
    for kind in ("overlap", "balance", "confounding"):
        save(drawn[f"weight: {kind}"], f"observational-{kind}")


def survey() -> None:
    command("example", "nhefs")
    runpy.run_path("sample.py")
    save(plots("survey.cdsl")["risks"], "survey-risks")


def sequential_trial() -> None:
    runpy.run_path("cuts.py")
    first = causaldsl.run(Path("survival.cdsl"), "month21.csv")
    second = causaldsl.run(Path("survival.cdsl"), "month29.csv", after=first)
    save(second.plot()["primary: looks"], "sequential-boundaries")


def field_experiment() -> None:
    runpy.run_path("endline.py")
    save(plots("grants.cdsl")["profits: attrition"], "field-attrition")


def target_trial() -> None:
    runpy.run_path("clinic.py")
    save(plots("drug.cdsl")["sustained: followers"], "target-trial-followers")


def panels() -> None:
    runpy.run_path("counties.py")
    save(plots("wages.cdsl", "counties.csv")["overall: event study"], "panel-event-study")


PAGES = {
    "tutorial": tutorial,
    "trial": trial,
    "cluster-trial": cluster_trial,
    "several-outcomes": several_outcomes,
    "whole-study": whole_study,
    "time-to-event": time_to_event,
    "sequential-trial": sequential_trial,
    "visits": visits,
    "observational": observational,
    "survey": survey,
    "field-experiment": field_experiment,
    "target-trial": target_trial,
    "panels": panels,
    "README": readme,
}


def main(names: list[str]) -> None:
    """Draw each page's figures in a new folder that holds the page's named files."""
    if unknown := [name for name in names if name not in PAGES]:
        sys.exit(f"no figures are drawn for {', '.join(unknown)}: the pages are {', '.join(PAGES)}")
    for name in names or PAGES:
        page = (DOCS.parent if name == "README" else DOCS) / f"{name}.md"
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for file, text in _NAMED_BLOCK.findall(page.read_text(encoding="utf-8")):
                Path(file).write_text(text, encoding="utf-8")
            PAGES[name]()
        print(f"drew the figures of {page.name}")


if __name__ == "__main__":
    main(sys.argv[1:])
