"""The README's tariff and the manual's figure, from a TariffRegressor on bemtpl."""

from pathlib import Path

from matplotlib.figure import Figure
from portfolios import command_line, fit_black_box, read_split

from ratesmith import TariffRegressor, plots

IMAGE = Path(__file__).resolve().parents[1] / "docs" / "images" / "tariff.png"
TITLES = {"ageph": "Policyholder's age", "bm": "Bonus-malus level", "power": "Power, kW"}


def main():
    train, test = read_split(command_line(__doc__).parse_args().data, "bemtpl")
    black_box, _ = fit_black_box(train)
    short = TariffRegressor(black_box, max_table_rows=15).fit(train.X, train.y, train.weight)
    gap = test.deviance(short.predict(test.X)) / test.deviance(black_box.predict(test.X)) - 1
    print(short.tariff_, f"Holdout deviance against the black box's: {gap:+.2%}", sep="\n\n")

    monotone = {"bm": "increasing", "power": "increasing"}
    model = TariffRegressor(black_box, max_parameters=60, interactions=0, monotone=monotone)
    model.fit(train.X, train.y, sample_weight=train.weight)

    figure = Figure(figsize=(10.5, 3.2), layout="constrained")
    for position, (ax, name) in enumerate(zip(figure.subplots(1, 3), TITLES, strict=True)):
        plots.relativities(model, name, ax=ax)
        ax.set_title(TITLES[name], loc="left", fontsize=11, fontweight="bold")
        if position:
            ax.get_legend().remove()
            ax.set_ylabel("")
    IMAGE.parent.mkdir(exist_ok=True)
    figure.savefig(IMAGE, dpi=140)
    print(f"{IMAGE}: {len(model.tariff_.to_frame())} rows")


if __name__ == "__main__":
    main()
