"""The calculations and wording of the ``credit`` template."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rarekit import credit, plot
from rarekit.core import checks
from rarekit.credit import CreditRiskPlus, Migration, Portfolio
from rarekit.proposal.aiming import MAX_LEVELS
from rarekit.reports import page
from rarekit.text import percent

AnyBook = Portfolio | Migration | CreditRiskPlus
READERS: dict[str, Callable[..., AnyBook]] = {
    "default": credit.read_portfolio,
    "migration": credit.read_migration,
    "creditrisk+": credit.read_credit_risk_plus,
}
_MOST_NAMES, MOST_BARS = 50, 25
# CreditRisk+ has no copula to vary. Its least certain inputs are the variances.
_STRESS = 2
# Two models whose shortfalls differ by less than this share are said to agree.
_SAME = 0.02


def checked_levels(levels: list[float], level: float | None, top: int) -> list[float]:
    """The confidence levels, rising, with that of the headline among them."""
    levels = sorted({*levels, *([] if level is None else [level])})
    if not 1 <= len(levels) <= MAX_LEVELS:
        raise ValueError(f"levels must hold 1 to {MAX_LEVELS} confidence levels, not {len(levels)}")
    if levels[0] < 0.5:
        raise ValueError(
            f"confidence levels must be at least 0.5, such as 0.999; got {levels[0]:g}"
        )
    if top > _MOST_NAMES:
        raise ValueError(f"top must be at most {_MOST_NAMES}, not {top}; the spreadsheet has all")
    return levels


def chosen_model(
    model: str | None, given: Mapping[str, Any], dof: float | None, compare_dof: float | None
) -> str:
    """The model that these options of a reader call for, if it takes them all."""
    implied = "migration" if {"transitions", "spreads"} & set(given) else "default"
    model = model or ("creditrisk+" if "variances" in given else implied)
    accepted = inspect.signature(READERS[model]).parameters
    unused = [name for name in given if name not in accepted]
    if unused := unused + ["dof"] * (model == "creditrisk+" and dof is not None):
        raise ValueError(f"The {model} model takes no {unused[0]!r}; leave that parameter out.")
    if model == "migration" and not {"transitions", "spreads"} <= set(given):
        raise ValueError("The migration model needs both 'transitions' and 'spreads'.")
    for name, value in (("dof", dof), ("compare_dof", compare_dof)):
        if value is not None:
            checks.number(name, value, 0.1, 1e6)
    if isinstance(given.get("sector_correlation"), float):
        checks.number("sector_correlation", given["sector_correlation"], -1, 1)
    return model


class BookStudy:
    """A book's `risk`, and in `risks` the same and its rival under another model, by name."""

    def __init__(
        self,
        book: AnyBook,
        levels: list[float],
        level: float,
        dof: float | None,
        compare_dof: float | None,
        currency: str,
        run: Mapping[str, Any],
    ) -> None:
        self.book, self.level, self.dof, self.currency = book, level, dof, currency
        models: dict[str, tuple[AnyBook, float | None]]
        if isinstance(book, CreditRiskPlus):
            wider = book.exposure, book.pd, book.lgd, book.weights, _STRESS * book.variances
            rival = CreditRiskPlus(*wider, book.count, obligor=book.obligor)
            models = {"CreditRisk+": (book, None), "doubled variances": (rival, None)}
        else:
            copulas = (dof, None if dof else compare_dof)
            models = {"Gaussian" if nu is None else f"t({nu:g})": (book, nu) for nu in copulas}
        self.name, self.rival = [*models, ""][:2]
        self.risks = {
            name: credit.risk(one, levels, nu, contributions=name == self.name, **run)
            for name, (one, nu) in models.items()
        }
        self.risk = self.risks[self.name]
        self.var, self.es = self.risk.var[level], self.risk.es[level]
        self.has_pools = bool((book.pd > 1).any())
        self.unit = f"In {currency}" if currency else "In the unit of the exposures"
        self.odds, self.part = page.odds(1 - level), f"ES {percent(level)}"

    def money(self, amount: Any) -> str:
        return page.money(amount, self.currency)

    def description(self) -> str:
        """The book and its model, in a line."""
        book, factors = self.book, len(self.book.factor_names)
        model = f"{self.name} copula with {_counted(factors, 'factor')}"
        if isinstance(book, CreditRiskPlus):
            model = f"CreditRisk+ with {_counted(factors, 'sector')}"
        elif isinstance(book, Migration):
            model = f"rating migration, {model}"
        elif book.lgd_std.any():
            model = f"{'downturn' if book.lgd_loading else 'random'} LGD, {model}"
        loans = f"{_counted(len(book), 'loan')} to " * (len(book.obligor_ids) < len(book))
        exposure = self.money(book.total_exposure)
        return f"{loans}{_counted(book.obligors, 'obligor')}, exposure {exposure}; {model}."

    def summary(self) -> tuple[str, str, str]:
        """The answer, what drives it, and the largest doubt."""
        answer = (
            f"The worst {self.odds} of outcomes lose {self.money(self.var)} or more, and "
            f"{self.money(self.es)} on average."
        )
        doubt = "The largest doubt is in the book's own figures, which are taken as true."
        if self.rival:
            other = self.risks[self.rival].es[self.level]
            if abs(other.value - self.es.value) > _SAME * abs(self.es.value):
                more = "less" if self.dof else "more"
                how = f"the {self.rival} copula, where failures cluster {more}"
                how = "sector variances twice as large" if self._is_plus else how
                amount = self.money(other)
                doubt = f"The largest doubt is the model: with {how}, that average is {amount}."
        return answer, self._driver() if self.is_attributed else "", doubt

    def cards(self) -> list[page.Answer]:
        at = percent(self.level)
        cards: list[tuple[str, str, Any]] = [
            ("var", f"Value at risk, {at}", self.var),
            ("es", f"Expected shortfall, {at}", self.es),
        ]
        if self.rival:
            label = f"The same, {self.rival}{' copula' * (not self._is_plus)}"
            cards.append(("es_other_model", label, self.risks[self.rival].es[self.level]))
        cards.append(("expected_loss", "Expected loss", self.risk.expected_loss))
        # A pool's exposure is that of one member, so the total would be too small.
        whole = 0 if self.has_pools else self.book.total_exposure
        return [
            page.Answer(
                name,
                label,
                amount,
                self.currency,
                f"{float(amount) / whole:.2%} of exposure" if whole else "",
                money=True,
            )
            for name, label, amount in cards
        ]

    def by_level(self) -> list[dict[str, Any]]:
        return [
            {"Level": percent(q)}
            | {
                f"{measure}, {name}": estimates[q]
                for name, found in self.risks.items()
                for measure, estimates in (("VaR", found.var), ("ES", found.es))
            }
            for q in self.risk.levels
        ]

    def concentration(self) -> list[dict[str, Any]]:
        """The formula for small loans beside the VaR of the model that it is the limit of."""
        name = "Gaussian" if self.dof else self.name
        return [
            {
                "Level": percent(q),
                "Basel formula": basel,
                f"VaR, {name}": self.risks[name].var[q],
                "Add-on": add_on,
                "Difference": _share(add_on, basel),
            }
            for q, basel, add_on, _ in self.risks[name].concentration.itertuples()
        ]

    def causes(self) -> list[dict[str, Any]]:
        """For a book whose ratings migrate, the parts of ES from default and from downgrade."""
        return [
            {"Level": percent(q), "Default": parts["es"]["default"]}
            | {"Downgrade": parts["es"]["downgrade"], "± (95%)": 1.96 * parts["stderr"].max()}
            | {"Share of default": _share(parts["es"]["default"], self.risk.es[q].value)}
            for q, parts in self.risk.causes.items()
        ]

    @property
    def is_attributed(self) -> bool:
        return self.es.value > 0 and not self.loans[self.part].isna().any()

    @cached_property
    def loans(self) -> pd.DataFrame:
        """Each row of the book with its parts of ES, the largest first, as in the next two."""
        return self._with_parts(self._rows, self.risk.contributions)

    @cached_property
    def obligors(self) -> pd.DataFrame:
        book, amounts = self.book, ["Exposure", "Expected loss"]
        rows = self._rows.iloc[book.main_loan].groupby(book.borrower).first()
        rows[amounts] = self._rows[amounts].groupby(book.borrower).sum()
        rows = rows.drop(columns=["Obligor", "LGD"], errors="ignore").assign(Id=book.obligor_ids)
        return self._with_parts(rows, self.risk.obligor_contributions)

    @cached_property
    def sectors(self) -> pd.DataFrame:
        order = self.risk.sector_contributions[self.level].index.rename("Sector")
        totals = self._rows.groupby("Sector")[["Exposure", "Expected loss"]].sum().loc[order]
        return self._with_parts(totals.reset_index(), self.risk.sector_contributions)

    def show_largest(self, rows: pd.DataFrame, label: str, kind: str, most: int) -> None:
        """Put the largest parts of ES on the page, as a sentence, a figure and a table."""
        shown = rows.head(most)
        values, errors = shown[self.part], shown[f"{self.part} stderr"]
        shares = shown[["Share of ES", "Share of exposure"]]
        if len(rows) > most:
            risk, exposure = shares.sum()
            page.text(
                f"Of {len(rows):,} {kind}, the top {most} cause {risk:.1%} of the ES and hold "
                f"{exposure:.1%} of the exposure."
            )
        if len(rows) > 1:
            ax = plot.risk_shares(shown[label], *shares.T.to_numpy(), errors / self.es.value)
            ax.figure.set_size_inches(7.2, 0.8 + 0.3 * len(shown))  # type: ignore[union-attr]
            page.figure(
                ax,
                f"Shares of the {percent(self.level)} ES, with 95% intervals. A share above that "
                "of exposure marks more risk for each unit lent than the book's average.",
            )
        labels = ["Name", "Id"] if label == "Name" and any(rows.Name != rows.Id) else [label]
        rates = [name for name in ("Rating", "PD") if name in shown][:1]
        page.table(
            shown[[*labels, *rates, "Exposure"]]
            .assign(**{"Part of ES": values, "± (95%)": 1.96 * errors})
            .join(shares),
            f"{self.unit}. Each part is the average loss in the tail, and the parts of all {kind} "
            f"add up to the {percent(self.level)} ES.",
            formats={
                "PD": lambda pd: f"{page.number(100 * pd)}%" if pd <= 1 else f"{pd:,.4g} defaults",
                "± (95%)": lambda width: page.money(width, digits=2),
            }
            | dict.fromkeys(["Exposure", "Part of ES"], "money")
            | dict.fromkeys(shares, ".1%"),
        )

    def scenario(self) -> tuple[pd.DataFrame, str]:
        """The factors that move most in the tail, and what that means."""
        scenario = self.risk.scenario[self.level]
        factors = scenario.iloc[: len(self.book.factor_names)]
        worst = factors.loc[factors["mean"].abs().nlargest(MOST_BARS).index]
        (mean, error), name = worst.iloc[0], worst.index[0]
        story = f"In the worst {self.odds} of outcomes, "
        if self._is_plus:
            rate = f"the default rate of “{name}” is on average {mean:.1f} times its usual level."
            return worst, story + rate
        story += (
            f"the factor “{name}” is on average {page.number(abs(mean), error)} standard "
            f"deviations {'below' if mean < 0 else 'above'} its usual level."
        )
        if self.dof:
            story += (
                " The t copula's shock multiplies every obligor's distance to default by "
                f"{page.number(*scenario.iloc[-1])} on average, where about 1 is usual."
            )
        if self.es.diagnostics.get("ways_to_lose", 1) > 1:
            story += " The book has several ways to lose, and these averages blend them."
        return worst, story

    def method(self) -> dict[str, str]:
        """How the headline was computed."""
        if self.es.method == "fourier":
            band = self.es.diagnostics["band"]
            exact = "none: every loss is a multiple of one amount"
            bands = f"losses are rounded to bands of {self.money(band)}" if band else exact
            return {"Method": "Fourier inversion, with no sampling", "Banding": bands}
        return {
            "Method": "exact"
            if self.es.method == "exact"
            else "importance sampling, in two stages",
            "Scenarios": f"{self.es.evaluations:,} for the {self.name} copula, pilot runs included",
        }

    @property
    def _is_plus(self) -> bool:
        return isinstance(self.book, CreditRiskPlus)

    def _driver(self) -> str:
        if causes := self.risk.causes:
            share = causes[self.level]["es"]["default"] / self.es.value
            return f"Defaults cause {share:.0%} of that, and changes of rating the rest."
        rows, names = self.obligors, "Name" if self.book.names else "Id"
        top = rows.head(min(10, max(len(rows) // 5, 1)))
        who = f"The top {len(top)} names cause" if len(top) > 1 else f"“{top[names][0]}” causes"
        held = f", with {top['Share of exposure'].sum():.0%} of the exposure" * (not self.has_pools)
        return f"{who} {top['Share of ES'].sum():.0%} of that{held}."

    @cached_property
    def _rows(self) -> pd.DataFrame:
        book = self.book
        columns = {
            "Id": book.ids,
            "Obligor": book.obligor,
            "Name": book.names,
            "Sector": book.sectors,
            "Obligors": book.count if (book.count != 1).any() else None,
            "Exposure": book.exposure * book.count,
            "Rating": book.rating if isinstance(book, Migration) else None,
            "PD": book.pd,
            "LGD": None if isinstance(book, Migration) else book.lgd,
            "Expected loss": book.expected_losses(self.dof),
        }
        return pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})

    def _with_parts(self, rows: pd.DataFrame, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        parts = {}
        for q, table in tables.items():
            parts[f"ES {percent(q)}"], parts[f"ES {percent(q)} stderr"] = table.to_numpy().T
        rows = rows.assign(**parts)
        rows["Share of ES"] = _share(rows[self.part], self.es.value)
        rows["Share of exposure"] = _share(rows["Exposure"], self.book.total_exposure)
        return rows.sort_values(self.part, ascending=False, kind="stable", ignore_index=True)


def _share(part: Any, whole: float) -> Any:
    return part / whole if whole else part * np.nan


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
