"""The optical study's pictures, each of which says whether its data were measured."""

from . import methods, plots
from .study import Study

CONDITIONS = {"no outliers": "no outliers", "outliers": "10% outliers of θ = 1 to 2"}


def stem(study: Study) -> str:
    return "optical_simulated" if study.metzler is None else "optical_metzler"


def source(study: Study) -> tuple[str, str]:
    """The data's name for a title, and their description for a note."""
    if study.metzler is None:
        return "Simulated scattering medium", "Simulated (22 dB, 8 bits), not the paper's data."
    return "Measured scattering medium", "Data: Metzler et al. 2017."


def draw_images(study: Study) -> None:
    images, names = study.load_images(stem(study)), plots.present(study.load(stem(study)))
    title, note = source(study)
    note += " Mean modulus over the subsets at M / N = 5. Baselines get RKLD-WF's number of steps."
    for condition, description in CONDITIONS.items():
        columns = {"truth": images["truth"]}
        columns |= {methods.style(name).label: images[f"{condition}/{name}"] for name in names}
        figure, axes = plots.panels(len(columns), len(images["truth"]), size=(1.2, 1.3))
        for column, (label, stack) in enumerate(columns.items()):
            for row, image in enumerate(stack):
                heading = label.replace(" (", "\n(").replace(" the ", "\nthe ") if row == 0 else ""
                plots.picture(axes[row * len(columns) + column], image, (0, 1), title=heading)
        name = f"{stem(study)}_images_{condition.replace(' ', '_')}"
        plots.save(study, figure, name, f"{title}: {description}", note, dpi=90)


def draw_curves(study: Study) -> None:
    rows = study.load(stem(study))
    figure, axes = plots.panels(2, 2, size=(4.6, 3.4))
    for panel, (condition, description) in zip(axes, CONDITIONS.items(), strict=False):
        title = f"M / N = 5, {description}"
        plots.curves(panel, rows, condition, title=title, xlabel="image", ylabel="correlation")
    factors = sorted({int(row.x) for row in rows if row.panel == "steps"})
    look = {"xlabel": "M / N", "xscale": "log"}
    plots.curves(axes[2], rows, "correlation", title="no outliers", ylabel="correlation", **look)
    title = "steps until x stops changing, at most 1000"
    plots.curves(axes[3], rows, "steps", title=title, ylabel="mean steps", yscale="log", **look)
    for panel in axes[2:]:
        panel.set_xticks(factors, [str(factor) for factor in factors])
        panel.set_xticks([], minor=True)
    title, note = source(study)
    note += f" For correlations, baselines get RKLD-WF's number of steps. {plots.INTERVALS}"
    plots.save(study, figure, stem(study), title, note)
