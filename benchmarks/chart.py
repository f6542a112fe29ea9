"""The picture of one worker beside its peers."""

from statistics import median

from matplotlib.figure import Figure

from benchmarks.report import Row


def draw(rows: list[Row], path: str) -> None:
    speeds = {"histream": median(row.ours for row in rows)} | {row.beside: row.theirs for row in rows}
    names = sorted(speeds, key=speeds.get)
    figure = Figure(figsize=(8, 2.8), dpi=150, layout="constrained")
    axes = figure.subplots()
    colours = ["#4263eb" if name == "histream" else "#adb5bd" for name in names]
    axes.bar_label(axes.barh(names, [speeds[name] for name in names], 0.65, color=colours), fmt="{:,.0f}", padding=4)
    axes.set_title("Events per CPU second: mean and variance in 100 bins, from Kafka", loc="left", fontsize=11)
    axes.set_xticks([])
    axes.tick_params(length=0)
    axes.margins(x=0.13)
    axes.spines[:].set_visible(False)
    figure.savefig(path)
