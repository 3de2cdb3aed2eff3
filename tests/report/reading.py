"""Use an atlas as its reader does, and read what it shows."""

import re

import pandas as pd


def find(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def choose(page, **labels):
    """Pick an option of each named select, by its value."""
    for name, value in labels.items():
        if page.input_value(f"#{name}") != str(value):
            page.select_option(f"#{name}", str(value))


def options(page, name):
    return page.eval_on_selector_all(f"#{name} option", "all => all.map(x => x.value)")


def listed(page, holder):
    """Open every list in a holder, and return its rows by their areas' codes."""
    rows = page.eval_on_selector(
        holder,
        """holder => {
          holder.querySelectorAll(".more[aria-expanded=false]").forEach(x => x.click());
          return [...holder.querySelectorAll("tbody tr")].map(row => ({
            area: row.dataset.code,
            list: row.closest(".list").classList[1],
            numbers: [...row.cells[1].children].map(x => x.textContent).join(" "),
            chance: row.cells[3]?.textContent ?? "",
          }));
        }""",
    )
    return pd.DataFrame(rows, columns=["area", "list", "numbers", "chance"]).set_index("area")


def numbers_in(text):
    """The numbers in a text, as they are written."""
    return re.findall(r"[+−]?\d+(?:,\d{3})*(?:\.\d+)?", text)


def assert_as_shown(texts, values):
    """Each number is right to its last digit. The page holds three more, in single precision."""
    for text, value in zip(texts, values, strict=True):
        step = 10.0 ** -len(text.partition(".")[2])
        shown = float(text.replace(",", "").replace("−", "-"))
        assert abs(shown - value) <= 0.501 * step + 2e-5, (text, value)


def colours(page, holder):
    return page.eval_on_selector_all(
        f"{holder} .areas path", "all => all.map(x => x.getAttribute('fill'))"
    )


def key_of(page, holder):
    """The words of a map's key, by their colours."""
    entries = page.eval_on_selector_all(
        f"{holder} .classes li",
        """all => all.map(x => [x.style.getPropertyValue("--colour").trim(),
          `${x.parentElement.previousSibling.textContent}, ${x.textContent}`])""",
    )
    return dict(entries)
