"""The vehicle and the guard's assumptions, for the top of a report."""

from matplotlib.figure import Figure

from cacc.evaluation.plots import WIDTH_IN, Plot, tidy
from cacc.evaluation.tables import Table
from cacc.safety.requirements import assumed
from cacc.tasks.highway.ideal.choice import adapter_for
from cacc.tasks.highway.least_gap import least_linked_time_gaps, least_time_gaps
from cacc.tasks.highway.settings import HighwaySettings


def vehicle_table(s: HighwaySettings) -> Table:
    car, radar, radio = s.vehicle, s.radar, s.radio
    power = f", with {car.power_w_per_kg:g} W/kg" if car.power_w_per_kg else ""
    rows = {
        "Control period": f"{s.period_s:g} s",
        "Wanted gap": f"{s.standstill_m:g} m and a time gap of {_span(*s.time_gaps_s)} s",
        "Response": f"a delay of {_span(car.delay_s, car.longest_delay_s)} s, a lag of "
        f"{_span(*car.lags_s)} s, and a gain of {_span(car.min_gain, car.max_gain)}",
        "Commands": f"from −{car.comfort_brake:g} to {car.max_accel:g} m/s², and down to "
        f"−{car.max_brake:g} under the guard",
        "Top speed": f"{car.max_speed:g} m/s{power}",
        "Hills": f"up to {s.road.max_grade:.0%}" if s.road.max_grade else "none",
        "Radar": f"{radar.range_m:g} m of range, {radar.latency_s:g} s late, "
        + f"with a frame every {radar.frame_s:g} s and " * bool(radar.frame_s)
        + f"with noise of {radar.gap_noise_m:g} m and {radar.speed_noise_mps:g} m/s",
        "Radio": "replayed from task.radio.log"
        if radio.log
        else f"{radio.latency_s:g} s late, with {radio.loss:.0%} of messages lost",
    }
    if s.linked:
        rows["Link"] = (
            f"a time gap from {s.link.min_time_gap_s:g} s behind a partner, and a promise to brake "
            f"at no more than {s.hardest_brake:g} m/s²"
        )
    return Table("The vehicle", [], list(rows.items()), ["", ""])


def assumptions_table(s: HighwaySettings) -> Table:
    rows = assumed(s.assumptions)
    if not adapter_for(s).has_the_guard:
        del rows["A8"]
    cells = [[f"{subject} ({key})", text] for key, (subject, text) in rows.items()]
    return Table("The guard prevents a crash, provided that", [], cells, ["", ""])


def least_gap_plot(s: HighwaySettings) -> Plot:
    least, figure = least_time_gaps(s), Figure((WIDTH_IN, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(list(least), list(least.values()), marker=".", label="least that the guard allows")
    axes.axhspan(*s.time_gaps_s, color="C2", alpha=0.3, linewidth=2, label="wanted")
    if s.linked:
        linked, wanted_s = least_linked_time_gaps(s), s.selectable_time_gaps_s[0]
        axes.plot(list(linked), list(linked.values()), "C1.-", label="least behind a partner")
        axes.axhline(wanted_s, color="C1", linestyle="--", label="wanted behind a partner")
    axes.set(xlabel="speed (m/s)", ylabel="time gap (s)", xlim=(0, None), ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    tidy(axes)
    caption = "Where the line is above the wanted gap, the guard drives in place of the controller."
    return Plot("The least time gap", caption, figure)


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
