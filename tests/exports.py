"""Made-up exports of hotels and carriers, each with the config that is right for it."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddbp_spark.pipeline.survey.sample import Column, Sample
from ddbp_spark.starter.draft import Draft
from ddbp_spark.starter.guesses.bookings import guess

LANGUAGES = ("en", "camel", "de", "fr", "es")
NAMES = {
    "hotel": ("hotel", "PropertyName", "Haus", "Établissement", "Hotel"),
    "check_in": ("check_in", "ArrivalDate", "Anreise", "Arrivée", "Fecha de llegada"),
    "check_out": ("check_out", "DepartureDate", "Abreise", "Départ", "Fecha de salida"),
    "booked": ("booking_date", "CreatedOn", "Buchungsdatum", "Réservé le", "Fecha de reserva"),
    "lead": ("days_before", "LeadTime", "Vorlauf", "Délai", "Antelación"),
    "nights": ("nights", "NumberOfNights", "Nächte", "Nuitées", "Noches"),
    "rooms": ("rooms", "RoomCount", "Anzahl Zimmer", "Chambres", "Habitaciones"),
    "guests": ("guests", "Adults", "Personen", "Personnes", "Huéspedes"),
    "price": ("price", "PricePaid", "Preis", "Prix", "Precio"),
    "status": ("status", "BookingStatus", "Status", "État", "Estado"),
    "cancelled_on": ("cancel_date", "CancelledOn", "Stornodatum", "Annulé le", "Fecha anulación"),
    "born": ("date_of_birth", "BirthDate", "Geburtsdatum", "Naissance", "Nacimiento"),
    "stamp": ("exported_at", "ExtractDate", "Exportdatum", "Date export", "Exportado"),
    "customer": ("customer_id", "CustomerNo", "Kundennummer", "N° client", "Cliente"),
    "id": ("booking_ref", "ReservationId", "Buchungsnummer", "Dossier", "Localizador"),
    "channel": ("channel", "SalesChannel", "Kanal", "Canal", "Canal"),
    "flight": ("flight", "FlightNo", "Flugnummer", "Vol", "Vuelo"),
    "travel": ("flight_date", "DepartureDate", "Abflugdatum", "Départ", "Fecha de salida"),
    "seats": ("seats", "Passengers", "Plätze", "Places", "Pasajeros"),
    "bag": ("weight", "BaggageKg", "Gepäck kg", "Poids bagages", "Equipaje"),
    "weight": ("weight", "GrossWeight", "Gewicht", "Poids", "Peso"),
    "currency": ("currency", "CurrencyCode", "Währung", "Devise", "Moneda"),
}
STATUSES = {
    "en": ("Confirmed", "Cancelled"),
    "camel": ("CheckedOut", "NoShow"),
    "de": ("Bestätigt", "Storniert"),
    "fr": ("Confirmée", "Annulée"),
    "es": ("Confirmada", "Cancelada"),
}


@dataclass
class Export:
    frame: pd.DataFrame  # with the columns' names in the export
    names: dict[str, str]  # each of those, by its key in NAMES
    right: dict[str, set]  # the right values of each field, as keys of NAMES; and of price_per
    revenue: float


def export(business, seed, rows, language):
    """A hotel's, an airline's or a cargo carrier's. With no language, the names are c1, c2, ..."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.5):
        return rng.random() < chance

    def days(numbers):
        return pd.to_timedelta(numbers, "D")

    start = pd.Timestamp("2025-01-10") + days(rng.integers(0, 200, rows))
    lead = rng.exponential(rng.choice([4, 30, 80]), rows).astype(int)
    which = rng.integers(0, 3, rows)
    rate = ((which + 1) * 70 * rng.lognormal(0, 0.25, rows)).round(rng.choice([0, 2]))
    count = rng.choice([1, 2, 3, 4], rows, p=[0.6, 0.25, 0.1, 0.05])
    data, right, nights, units = {}, {}, np.ones(rows), np.ones(rows)
    when = "check_in" if business == "hotel" else "travel"
    data[when], right["departure"] = start, {when}
    if maybe(0.7):
        data["booked"], right["booked_at"] = start - days(lead), {"booked"}
    else:
        data["lead"], right["lead_time"] = lead, {"lead"}
    if business == "hotel":
        data["hotel"] = np.array(["Elm", "Oak", "Ash"])[which]
        right["resource"] = {"hotel"}
        nights = rng.geometric(0.35, rows)
        stay = rng.choice(["nights", "check_out", "both"])
        if stay != "nights":
            data["check_out"], right["check_out"] = start + days(nights), {"check_out"}
        if stay != "check_out":
            data["nights"], right["nights"] = nights, {"nights", *([None] * (stay == "both"))}
        if maybe():
            data["guests"] = rng.choice([1, 2, 3], rows, p=[0.25, 0.6, 0.15])
        if maybe():
            data["rooms"], units, right["quantity"] = count, count, {"rooms"}
    else:
        data["flight"] = np.array(["XY101", "XY202", "XY303"])[which]
        right["resource"] = {"flight"}
    if business == "airline" and maybe(0.7):
        data["seats"], units, right["quantity"] = count, count, {"seats"}
    if business == "airline" and maybe(0.3):
        data["bag"] = rng.integers(8, 32, rows)
    if business == "cargo":
        units, rate = rng.lognormal(5.5, 0.8, rows).round(1), (rate / 50).round(2)
        data["weight"], right["weight"] = units, {"weight"}

    all_nights, all_units = maybe(), maybe()
    data["price"] = (rate * (nights if all_nights else 1) * (units if all_units else 1)).round(2)
    right["price"] = {"price"}
    bases = {"booking": (1, 1), "unit": (1, 0), "leg": (0, 1), "leg_unit": (0, 0), None: (1, 0)}
    right["price_per"] = {
        basis
        for basis, (spans, sums) in bases.items()
        if (business != "hotel" or spans == all_nights)
        and (not {"quantity", "weight"} & set(right) or sums == all_units)
    }
    cancelled = np.zeros(rows, bool)
    if maybe(0.6):
        cancelled = rng.random(rows) < 0.2
        data["status"] = np.array(STATUSES[language or "en"])[cancelled.astype(int)]
        if maybe():
            data["cancelled_on"] = (start - days(lead // 2)).where(cancelled)
            right["cancelled_at"] = {"cancelled_on", None}
    extras = {
        "born": pd.Timestamp("1960-01-01") + days(rng.integers(0, 15_000, rows)),
        "stamp": [pd.Timestamp("2025-09-01")] * rows,
        "customer": [f"C{n:05}" for n in rng.integers(0, rows // 2 + 1, rows)],
        "id": [f"R{n:06}" for n in range(rows)],
        "channel": rng.choice(["web", "phone"], rows),
        "currency": ["EUR"] * rows,
    }
    data |= {key: values for key, values in extras.items() if maybe(0.35)}
    right |= {"booking_id": {"id", None}, "currency": {"currency", None}}
    names = {
        str(key): NAMES[key][LANGUAGES.index(language)] if language else f"c{number}"
        for number, key in enumerate(rng.permutation(list(data)), 1)
    }
    frame = pd.DataFrame({name: data[key] for key, name in names.items()})
    return Export(frame, names, right, float((rate * nights * units)[~cancelled].sum()))


def sample_of(frame):
    """The frame as a sample, by its own types. Dates may be ISO text."""
    none, columns = pd.Series(index=range(len(frame)), dtype=float), []
    for name, values in frame.reset_index(drop=True).items():
        if values.dtype == object and values.dropna().astype(str).str.match(r"\d{4}-\d\d-").all():
            values = pd.to_datetime(values)
        text = values.astype(str).str.removesuffix(".0").where(values.notna(), None)
        if values.isna().all():
            columns.append(Column(name, "empty", text, none, none))
        elif values.dtype.kind == "M":
            day = (values - pd.Timestamp(0)) / dt.timedelta(days=1)
            columns.append(Column(name, "time", text, none, day))
        elif values.dtype.kind in "if":
            columns.append(Column(name, "number", text, values.astype(float), none))
        else:
            columns.append(Column(name, "text", text, none, none))
    return Sample(columns)


def guessed(frame, given=None):
    """The guessed entries of `bookings` and of its columns, by their last name."""
    draft = Draft(given or {})
    guess(frame if isinstance(frame, Sample) else sample_of(frame), draft, "Elm")
    return {key.rpartition(".")[2]: entry.value for key, entry in draft.entries.items()}
