"""The progress bar of one fit."""

from typing import Self

from skmap.model.result import Progress


class ProgressBar:
    """An observer of the fit loop that shows bound, energy and gap."""

    def __init__(self, title: str, max_iter: int | None) -> None:
        from tqdm.auto import tqdm  # only a verbose fit pays for this import

        self._bar = tqdm(desc=title, total=max_iter)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def __call__(self, progress: Progress) -> None:
        self.show(progress.iteration, progress.lower_bound, progress.primal, progress.gap)

    def show(self, iteration: int, bound: float, energy: float, gap: float) -> None:
        self._bar.set_postfix_str(f"bound {bound:.8g}, energy {energy:.8g}, gap {gap:.3g}", refresh=False)
        self._bar.update(iteration - self._bar.n)
