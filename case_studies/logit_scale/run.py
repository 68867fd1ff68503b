"""Many draws and many people: how time and memory grow."""

import sys

from ..choice_models import in_new_process, simulated_panel, survey, timed


def fit_electricity(draws: int) -> None:
    survey("electricity").fit(draws=draws)


def many_draws() -> None:
    in_new_process(fit_electricity, 32)  # so that neither peak is the compiler's
    few, many = (in_new_process(fit_electricity, draws)[1] for draws in (512, 20_000))
    print(f"Electricity: {few:.0f} MB at 512 draws, {many:.0f} MB at 20,000")


def fit_panel(people: int, draws: int | str) -> tuple[float, str]:
    simulated_panel(100, 10)[0].fit()  # loads the kernel
    study, truth = simulated_panel(people, 10)
    seconds, fit = timed(lambda: study.fit(draws=draws))
    worst = ((fit.params - truth) / fit.bse).abs().max()
    outcome = f"{fit.draws} draws, converged: {fit.converged}"
    return seconds, f"{outcome}, at most {worst:.1f} s.e. from the truth"


def many_people() -> None:
    (seconds, outcome), memory = in_new_process(fit_panel, 100_000, "auto")
    print(f"100,000 people, default: {seconds:.0f} s, {memory:.0f} MB, {outcome}")


def ten_times_the_people() -> None:
    small, large = (in_new_process(fit_panel, people, 256)[0][0] for people in (10_000, 100_000))
    print(
        f"256 draws: {small:.1f} s for 10,000 people, {large:.1f} s for 100,000 "
        f"({large / small:.1f} times)"
    )


if __name__ == "__main__":
    for part in (many_draws, many_people, ten_times_the_people):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
