"""What the words in a column's name, or in a status, suggest. They only support the values.

A list holds words in lower case and without accents. `*` stands for any letters, and `_` for an
optional space: `check_in*` is in CheckInDate, "check-in" and checkin.
"""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """The text's words, in lower case and without accents: `FechaAnulación` is fecha anulacion."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    return " ".join(re.findall(r"[^\W_]+", spaced.replace("#", " no ").casefold()))


class Words:
    """The words for one idea, in several languages."""

    def __init__(self, words: str) -> None:
        self._words = words
        either = "|".join(unicodedata.normalize("NFKD", words).split())
        pattern = either.replace("*", r"\w*").replace("_", " ?")
        self._pattern = re.compile(rf"\b(?:{pattern})\d*\b")

    def __or__(self, other: "Words") -> "Words":
        return Words(f"{self._words} {other._words}")

    def occur_in(self, text: str) -> bool:
        return self._pattern.search(plain(text)) is not None


# Dates
BOOKED = Words(
    "book* sold sale sales creat* purchas* issu* order* reserv* prenot* *buch* boek* geboekt "
    "venta venda vente vendita compra achat acquisto emis* verkauf* erstell* angelegt rezerw* "
    "bkg bokn* bestil* *брониров* *продаж* *予約* *预订*"
)
CHECK_IN = Words("check_in* start* begin* first_night entrada debut inizio incheck* *заезд* *入住*")
ARRIVAL = Words(
    "arriv* arr eta anreise* ankunft* llegada chegada aankomst* ankomst* przyjazd* *到着*"
)
CHECK_OUT = Words("check_out* end ende fin fine uitcheck* abreise* *выезд* *退房*")
# A vehicle's start, but a guest's last day.
DEPARTURE = Words(
    "depart* dep etd std salida saida partida partenza vertrek* avresa afrejse wyjazd* *出発*"
)
TRAVEL = Words(
    "travel* journey stay* service flight* flt flown trip sail* flug* abflug* abfahrt* reise* "
    "fahrt* aufenthalt* vuelo viaje viagem viaggio voyage vol volo voo sejour *вылет*"
)
OTHER_DATE = Words(
    "birth* born dob geburt* geboorte* naissance nacimiento nascimento nascita export* extract* "
    "snapshot load* etl report* as_of stand updat* modif* chang* geandert pay* paid invoice* due "
    "zahl* rechnung* pago paiement expir* valid* return* ruck* retour vuelta ritorno deliver* since"
)
YEAR = Words("year yr yyyy *jahr ano anno annee jaar rok")
MONTH = Words("month mon mm *monat mes mese mois maand miesiac")
DAY = Words("day dd dom *tag dia giorno jour dag dzien")
LEAD_TIME = Words(
    "lead* days_before* days_prior days_to_dep* days_to_arr* days_out days_left days_ahead dbd dtd "
    "advance booking_window *vorlauf* antelacion antecedencia anticip* delai"
)

# Amounts
PRICE = Words(
    "*price* *fare fares adr rate revenue rev amount amt total cost gross net paid charge* "
    "*preis* *betrag gesamt summe umsatz erlos* brutto netto freight "
    "prix montant tarif* precio importe importo preco "
    "valor prezzo totale prijs *prijs bedrag pris cena kwota *цена* *стоимость* *料金* *价*"
)
NOT_THE_PRICE = Words(
    "tax* vat mwst iva tva steuer* fee* gebuhr* commis* provision discount* rabatt* deposit* "
    "surcharge* exchange fx penalt* ancillar* extra* request* plan code class basis type local"
)
TOTAL = Words("total* revenue amount sum gesamt* umsatz *betrag montant importe importo bedrag")
RATE = Words("rate unit each")
PER_NIGHT = Words(
    "adr nightly daily per_night* night_rate night_price per_day pro_nacht je_nacht per_nacht "
    "par_nuit* por_noche precio_noche por_noite diaria per_notte a_notte"
)
PER_UNIT = Words(
    "adr unit_price unit_fare unitari* unitaire einzelpreis stuckpreis per_unit per_seat per_room "
    "per_ticket pro_zimmer pro_platz par_chambre par_place por_habitacion per_camera"
)
PER_PERSON = Words("per_pax per_passenger per_person* pro_person par_personne por_persona pp")
IN_CENTS = Words("cent cents centimes centavos centesimi pence minor_units amount_minor")
PER_WEIGHT = Words("per_kg per_kilo* per_lb pro_kg je_kg par_kg por_kg por_kilo al_kg")
REFUND = Words("refund refunds *erstattung* gutschrift remboursement reembolso rimborso возврат")
CURRENCY = Words("currenc* ccy cur curr wahrung* waehrung* devise moneda moeda divisa valuta")
NIGHTS = Words(
    "*nights night nts los length_of_stay stay_length *nachte *naechte *nachten *nachtungen nuit* "
    "noches noites notti natter noce gece *ночей* *泊*"
)
DURATION = Words("duration dauer duree duracion durata days")
WEEK_PART = Words("week* *wochen* werktag* semaine semana settimana")
UNITS = Words(
    "quantity qty units seats tickets rooms berths anzahl menge platze plaetze sitze places "
    "chambres billets quantite plazas asientos billetes habitaciones cantidad quartos lugares "
    "quantidade posti camere biglietti quantita kamers aantal zimmeranzahl room_count seat_count "
    "*室数*"
)
PEOPLE = Words(
    "pax passengers passagiere passagers pasajeros passageiros passeggeri travel*ers reisende "
    "voyageurs viajeros guests gaste gaeste persons people person*en personnes personas persone "
    "osoby pessoas huespedes hospedes ospiti gasten party group_size passenger_count guest_count "
    "*人数*"
)
ADULTS = Words("adult* adt erwachsene* volwassenen dorosl* yetiskin* aikuis*")
CHILDREN = Words("child* chd kids kinder* enfants ninos criancas bambini dzieci cocuk* lapset")
OTHER_AGES = Words("senior* student* youth* teen* concession* jugendliche")
WEIGHT = Words("weight wt kg kgs kilo* lbs tonnes tons *gewicht* poids peso *вес* *重量*")
VOLUME = Words("volum* m3 cbm")
BAGGAGE = Words("bag bags baggage luggage *gepack* bagage* equipaje bagagem bagagli*")
CHARGEABLE = Words("chargeable charged chg volumetric taxable frachtpflichtig*")
CAPACITY = Words("capacit* capacidad* kapazit* cap")

# Who and what
HOTEL = Words(
    "*hotel* otel property hostel resort inn haus albergo etablissement site obiekt listing "
    "*отель* *ホテル* *施設*"
)
ROOM = Words("room *zimmer* chambre habitacion quarto camera kamer pokoj* oda huone")
VEHICLE = Words(
    "flight flt leg train bus ferry sailing vessel flug flugn* zug zugn* vol vuelo voo volo vlucht "
    "vluchtn* tren treno trein treinn* comboio *рейс* *便名* *航班*"
)
CARRIER = Words("carrier airline operator fluggesellschaft compagnie aerolinea")
ROUTE = Words("route od sector segment_od strecke linie ligne trajet ruta rota tratta traject")
ORIGIN = Words(
    "origin* orig org from source_city von origen origem start* board* dep depart* abflug*"
)
DESTINATION = Words("destin* dest dst to nach ziel* bestemming arr arriv* ankunft*")
CARGO = Words("awb *waybill shipment* shipper cargo freight *fracht* fret carga commodity uld")
BOOKING = Words(
    "pnr locator localizador awb itinerar* booking reservation confirmation order ticket ref "
    "reference buchung* reservierung* reserva dossier prenotazione boeking*"
)
PARTY = Words(
    "customer* client* cust guest* passenger pax member* loyalty user account agent* agenc* "
    "company corporate shipper kunde* gast* gosc firma email mail phone surname first_name "
    "last_name"
)
# Columns that an export often has, and that are none of the fields.
DETAIL = Words(
    "type typ* *typ tipo kind categor* *kategorie class* *klasse clase cabin channel *kanal canal* "
    "segment market source country land pays pais paese nationalit* city gender sex age alter edad "
    "meal* board breakfast *note* notiz comment* remark* bemerkung* rating stars floor stops seat "
    "coach row index week* weekday quarter season babies infant* parking previous repeat* changes "
    "waiting special promo* method card distance km miles pieces aircraft equipment refundable "
    "economy business coupon_n* cpn_n* seq sequence "
    "flexible purpose language gate terminal platform zip post*code"
)

# Statuses
STATUS = Words("*status* state stato statut etat estado situac* durum* tila *статус* *状態* *状态*")
OTHER_STATUS = Words("marital loyalty member* tier flyer vip pay* *zahlung* housekeeping")
CANCELLED = Words(
    "cancel* canx cxl* cnl cnx xx *storno* *stornier* stornat* "
    "annul* anul* geannul* avbok* avbest* aflyst peruttu zrus* "
    "iptal no_show* noshow* void* refunded erstattet rembourse reembolsad* rimborsat* rejected "
    "declined denied failed expired *отмен* *аннулир* *取消* *キャンセル*"
)
NOT = Words("not non no never nicht nao niet pas sin nie")
NOT_CANCELLED = Words("not_cancel* non_cancel* no_cancel* nicht_stornier*")
# Words by which "cancel" tells of a rule or of other bookings, and not of this one's fate.
TERMS = Words(
    "not non no_cancel* nicht nao sin free policy fee* deadline until previous prior reason "
    "*able *abile *bar kostenlos* gratuit* insurance protection *frist* *gebuhr*"
)
STANDS = Words(
    "ok hk rr confirm* conferm* *bestatig* *bestaetig* bevestigd book* gebucht reserv* prenotat* "
    "ticketed issued emitid* activ* aktiv attiv* valid* paid bezahlt check* *checkt in_house "
    "arrived departed stayed angereist abgereist flown boarded used travel* complet* delivered "
    "shipped sale sold guaranteed definite modified amended changed on_time delayed"
)
# The name of a flag whose "no" means that the booking earned nothing.
WENT_AHEAD = Words(
    "confirmed complete* active valid flown boarded showed* stayed ticketed not_cancel* bestatigt"
)
YES = Words("1 true t y yes ja j oui o si sim s x tak да")
NO = Words("0 false f n no nein non nao nee nej nie нет")

KNOWN = (
    (BOOKED | CHECK_IN | ARRIVAL | CHECK_OUT | DEPARTURE | TRAVEL | OTHER_DATE | YEAR | MONTH | DAY)
    | (LEAD_TIME | PRICE | NOT_THE_PRICE | REFUND | CURRENCY | NIGHTS | UNITS | PEOPLE | ADULTS)
    | (CHILDREN | WEIGHT | VOLUME | BAGGAGE | CAPACITY | HOTEL | ROOM | VEHICLE | CARRIER | ROUTE)
    | (ORIGIN | DESTINATION | CARGO | BOOKING | PARTY | DETAIL | STATUS | CANCELLED)
)
