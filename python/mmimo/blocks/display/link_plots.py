"""Draws what a ``link_meter`` reads."""

import logging
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

# isort: split
import pyqtgraph  # after PyQt5, so that it takes the Qt that gr-qtgui has

from mmimo.blocks.display.link_meter import Reading, link_meter
from mmimo.core.checks import InputError

REFRESH_MILLISECONDS = 250
# It fits a laptop's screen of 1366 x 768, with a row of controls.
LEAST_SIZE = 1000, 620
# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS, BAR_COLOUR = ("#0072b2", "#d55e00"), "#56b4e9"
PROFILE_RANGE_DB = 45


class LinkPlots(QtWidgets.QWidget):
    """A row of two plots for two users that can be picked, a row of bars for all, and text."""

    def __init__(self, meter: link_meter, sample_rate: float | None) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise InputError("link_window needs a QApplication; in Companion, generate for QT GUI")
        super().__init__()
        self._meter, self._rate = meter, sample_rate
        self.setMinimumSize(*LEAST_SIZE)
        self.summary, self.warnings = QtWidgets.QLabel(), QtWidgets.QListWidget()
        self.summary.setTextFormat(QtCore.Qt.PlainText)
        self.warnings.setFixedHeight(72)
        self._pickers = [self._picker(0), self._picker(meter.n_users - 1)]
        heading = _row(self.summary, stretch=1)
        for picker, colour in zip(self._pickers, COLOURS, strict=True):
            heading.addWidget(QtWidgets.QLabel(f'<font color="{colour}">&#9679;</font> user'))
            heading.addWidget(picker)

        self._constellation = _plot("Constellation", "in phase", "quadrature")
        self._constellation.setAspectLocked()
        self._constellation.setRange(xRange=(-1.5, 1.5), yRange=(-1.5, 1.5))
        if meter.frame.fft_size is None:
            self._profile = _plot("Estimated channel", "antenna", "power (dB)")
        else:
            self._profile = _plot("Delay profile", "delay (samples)", "power (dB)")
        dots = {"pen": None, "symbol": "o", "symbolSize": 4, "symbolPen": None}
        self._dots = [self._constellation.plot(symbolBrush=colour, **dots) for colour in COLOURS]
        self._dots[0].setZValue(1)
        self._lines = [self._profile.plot(pen=pyqtgraph.mkPen(c, width=2)) for c in COLOURS]
        self.bars = {
            "sinr": _Bars("SINR", "dB", meter.n_users),
            "error": _Bars("Estimation error", "% of its gain", meter.n_users),
            "goodput": _Bars(
                "Goodput", "Mbit/s" if sample_rate else "bits a sample", meter.n_users
            ),
        }
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(heading)
        upper = _row(self._constellation, stretch=1)
        upper.addWidget(self._profile, 2)
        layout.addLayout(upper, 5)
        layout.addLayout(_row(*(bars.plot for bars in self.bars.values()), stretch=1), 4)
        layout.addWidget(self.warnings)
        self._timer = QtCore.QTimer(self, timeout=self._refresh_or_stop)
        self._timer.start(REFRESH_MILLISECONDS)
        self.refresh()

    def showEvent(self, event: Any) -> None:
        QtCore.QTimer.singleShot(0, self._enlarge_window)

    def _enlarge_window(self) -> None:
        """Companion's windows scroll their content, and open at a size that takes no heed of it."""
        window = self.window()
        for area in window.findChildren(QtWidgets.QScrollArea):
            if area.isAncestorOf(self):
                needed = (
                    area.widget().minimumSizeHint() + window.size() - area.maximumViewportSize()
                )
                screen = window.screen().availableGeometry()
                window.resize(window.size().expandedTo(needed.boundedTo(screen.size())))
                if not screen.contains(window.frameGeometry()):
                    window.move(screen.topLeft())

    def refresh(self) -> None:
        reading = self._meter.read()
        goodput = reading.goodput
        if goodput is not None and self._rate:
            goodput = goodput * self._rate / 1e6
        self.bars["sinr"].show(None if reading.sinr is None else _db(reading.sinr))
        self.bars["error"].show(None if reading.error is None else 100 * reading.error)
        self.bars["goodput"].show(goodput)
        self._draw_users(reading)
        self.summary.setText(self._summary(reading, goodput))
        self.warnings.clear()
        self.warnings.addItems(
            f"frame {last}: {text} ({times} in all)" for text, times, last in reading.warnings[::-1]
        )
        if not reading.warnings:
            self.warnings.addItem("No warnings")

    def _refresh_or_stop(self) -> None:
        try:
            self.refresh()
        except Exception:  # PyQt would abort the process
            self._timer.stop()
            self.summary.setText("The plots have stopped; the terminal says why")
            logging.getLogger("mmimo").exception("link_window could not draw")

    def _draw_users(self, reading: Reading) -> None:
        for picker, dots, line in zip(self._pickers, self._dots, self._lines, strict=True):
            if reading.symbols is not None:
                symbols = reading.symbols[picker.value()]
                symbols = symbols[np.isfinite(symbols)]
                dots.setData(symbols.real, symbols.imag)
            if reading.profiles is not None:
                powers = _db(reading.profiles[picker.value()])
                across = np.arange(len(powers)) if reading.delays is None else reading.delays
                line.setData(across, powers)
        if reading.profiles is not None:
            top = 10 * np.ceil(_db(reading.profiles).max() / 10)
            self._profile.setYRange(top - PROFILE_RANGE_DB, top)

    def _summary(self, reading: Reading, goodput: np.ndarray | None) -> str:
        meter = self._meter
        parts = [f"{meter.n_antennas} antennas, {meter.n_users} users", f"{reading.frames} frames"]
        if reading.sinr is not None:
            parts.append(f"median SINR {np.median(_db(reading.sinr)):.1f} dB")
        if reading.error is not None:
            parts.append(f"error {100 * reading.error.mean():.1f} %")
        if goodput is not None:
            parts.append(f"goodput {goodput.sum():.2f} {self.bars['goodput'].unit}")
        return "   |   ".join(parts)

    def _picker(self, user: int) -> Any:
        return QtWidgets.QSpinBox(maximum=self._meter.n_users - 1, value=user)


class _Bars:
    """One value of each user. The plot appears with its first values."""

    def __init__(self, title: str, unit: str, n_users: int) -> None:
        self.plot, self.unit = _plot(title, "user", unit), unit
        self.plot.getAxis("bottom").setTicks([_whole_ticks(n_users)])
        self._item = pyqtgraph.BarGraphItem(
            x=np.arange(n_users), height=np.zeros(n_users), width=0.8, brush=BAR_COLOUR, pen=None
        )
        self.plot.addItem(self._item)
        self.plot.setXRange(-0.5, n_users - 0.5)
        self._span = np.zeros(2)

    def show(self, values: np.ndarray | None) -> None:
        self.plot.setHidden(values is None)
        if values is not None:
            self._item.setOpts(height=values)
            # The axis widens at once and narrows only by half, so that it does not jitter.
            needed = np.array([min(values.min(), 0), max(values.max(), 0)])
            if (abs(needed) > abs(self._span)).any() or 2 * np.ptp(needed) < np.ptp(self._span):
                self._span = 1.2 * needed
                self.plot.setYRange(*self._span)


def _whole_ticks(count: int) -> list[tuple[int, str]]:
    return [(n, str(n)) for n in range(0, count, -(-count // 8))]


def _plot(title: str, across: str, up: str) -> Any:
    plot = pyqtgraph.PlotWidget(background="w")
    plot.setTitle(title, color="k")
    plot.showGrid(x=False, y=True, alpha=0.15)
    for side, label in (("bottom", across), ("left", up)):
        axis = plot.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setTextPen("k")
        axis.setLabel(label, color="k")
    return plot


def _row(*widgets: Any, stretch: int) -> Any:
    row = QtWidgets.QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget, stretch)
    return row


def _db(power: np.ndarray) -> np.ndarray:
    """With a floor, for an idle user and for a NaN."""
    power = np.nan_to_num(power, posinf=0)
    return 10 * np.log10(np.maximum(power, 1e-6 * min(power.max() or 1, 1)))
