"""Plots stay readable, whatever their labels."""

import warnings

import matplotlib
import pytest

from meta_bench.common.figures import legend_below, panels


def test_a_long_label_leaves_the_legend_within_the_figure_and_keeps_its_end(tmp_path):
    with panels(tmp_path / "plot.png", 1) as (axes,):
        legend_below(axes, axes.plot([[0, 1]]), ["long label " * 30 + "(lr=2)", "other"])
    (legend,) = axes.figure.legends
    assert legend.get_window_extent().width <= axes.figure.bbox.width
    assert legend.get_texts()[0].get_text().endswith("(lr=2)")


def test_ticks_are_plain_numbers_whatever_the_users_style(tmp_path):
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True}):
        with panels(tmp_path / "plot.png", 1) as (axes,):
            axes.plot([0, 1])
        assert "0.2" in [tick.get_text() for tick in axes.get_xticklabels()]


def test_a_letter_comes_from_any_font_that_has_it_or_is_named_in_a_warning(tmp_path):
    def drawn(title):
        with panels(tmp_path / "plot.png", 1) as (axes,):
            axes.set_title(title)
        return (tmp_path / "plot.png").read_bytes()

    with warnings.catch_warnings(action="error"):
        assert drawn("Ⓐ") != drawn("Ⓑ")  # Of Matplotlib's own fonts, only STIX has these.
    with pytest.warns(UserWarning, match="No font has the letters 𘬀"):
        drawn("𘬀")
