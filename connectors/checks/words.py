"""What the names and values of columns suggest, in the languages that exports commonly use."""

import math
import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Lower-case words with no accents, one space apart: `CaseStatus` and `case_status` are both `case status`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    letters = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


class Words:
    """A list of words. In one, `_` stands for a space, and `*` for any further letters."""

    def __init__(self, words: str) -> None:
        self._pattern = "|".join(words.split()).replace("_", " ?").replace("*", r"\w*")

    def within(self, text: str) -> bool:
        """Whether the text has one of them."""
        return bool(re.search(rf"\b(?:{self._pattern})\b", folded(text)))

    def without(self, text: str) -> str:
        """The text's other words."""
        return " ".join(re.sub(rf"\b(?:{self._pattern})\b", "", folded(text)).split())

    def spell(self, text: str) -> bool:
        """Whether the text is one of them."""
        return bool(re.fullmatch(self._pattern, folded(text)))


TOTAL = Words(
    "total totals totale totales totais totaal totalt sum summe suma soma gesamt* insgesamt ogolem всего итого"
)
ALL = Words(
    "all allages bothsexes any both overall combined persons todos todas ambos ambas tous toutes "
    "ensemble alle beide tutti tutte "
    "entrambi alla samtliga kaikki yhteensa i_alt razem celkem все 合計 合计 总计"
)
ALL_IN_SHORT = Words("t tot b btsx mf m_f")
SUBTOTAL = Words("sub_total* zwischensumme sous_total")
OTHER = Words("other* outr* otr* autre* sonstig* ander* altr* rest")

AGE = Words(
    "age ages aged agegr* agecat* ageband* idade etari* edad* alter altersgr* eta leeftijd* alder* wiek* возраст*"
)
SEX = Words("sex sexo sexe sesso gender genero geschlecht geslacht kon kjonn plec пол")
SEXES = Words(
    "f m w h v male* female* men women man woman masc* fem* homme* hombre* mujer* homens mulher* "
    "mannlich weiblich maschi*"
)
STAGES = Words(
    "infant* child* kid* teen* youth young adolescent* adult* senior* elder* old older crianca* nino* idoso* enfant* "
    "kind kinder erwachsene"
)
GROUPING = Words(
    "race raca raza ethnic* etnia hispanic hosp hospital facility site clinic lab laboratory "
    "provider source sender ward "
    "occupation school nationality vaccin* education income setting zip* post* tract"
)
"""Columns that divide the same kind of cases among people or places, as age and sex do."""

DISEASE = Words(
    "disease* illness* condition* pathogen* organism* syndrom* sindrom* diagnos* infection* virus icd* cid cid10 cie10 "
    "cause causa doenca* agravo* enfermedad* evento padecimiento patolog* patholog* maladie* *krankheit* erkrankung* "
    "erreger* malatti* ziekte* sjukdom* sygdom* sykdom* chorob* заболевани* болезн* 疾病 疾患 "
    "health_topic tauti tartuntatauti nemoc onemocneni ochorenie betegseg boala bolest hastalık penyakit "
    "benh захворюван* хвороб* νοσημα νοσος 病名 病种 傷病名 感染症* 질병* 감염병* *مرض"
)
DISEASES = Words(
    "measles mumps rubella pertussis influenza flu ili covid* sars rsv dengue zika chikungunya malaria cholera typhoid "
    "tuberculos* hepatitis hepatite salmonell* campylobact* shigell* norovir* rotavir* legionell* listeri* mening* "
    "varicel* chickenpox mpox syphilis gonorr* chlamydi* hiv lyme sarampo sarampion rougeole masern morbillo mazelen "
    "gripe grippe griep keuchhusten coqueluche diphther* difteri* tetan* polio* scarlet ebola giardi* cryptospor* "
    "leptospir* leishman* brucell* yersini* whooping tosferina tos_ferina pertosse kinkhoest kikhost* hinkuyska "
    "krztusiec massling meslinger mæslinger tuhkarokko odra spalnicky kanyaro rujeola kızamık campak grypa chripka "
    "influens* корь коклюш грипп 麻疹 麻しん 百日咳 홍역"
)
MEASURE = Words(
    "measure* metric* indicator* indicador* indicateur* indikator* indicatore variable variavel statistic* medida "
    "mesure misura kennzahl merkmal unit unidade unidad einheit data_type value_type count_type series outcome*"
)
MEASURES = Words(
    "death* died deceased fatal* obito* morte* muerte* fallecid* defuncion* deces todesf* verstorben* decess* deceduti "
    "test tests tested testing testes pruebas tamponi hospitali* admission* internac* icu recover* recuperad* "
    "genesen* guariti rate rates taxa tasa taux incidenc* inzidenz percent* cumul* kumul* acumulad* population "
    "populacao poblacion of_which thereof davon darunter dont di_cui d*_quais de_l*_cuales waarvan varav"
)
NOTES = Words(
    "note notes comment* remark* text complaint* symptom* sintoma* history observaca* observacion* bemerkung* "
    "kommentar* opmerking*"
)
"""Free text, which may mention a disease without being one."""

STATUS = Words("status classif* clasific* classi_fin case_type case_def* estado_del_caso situacao statut falldef*")
STATUSES = Words("confirm* conferm* bestatigt* probabl* provave* suspect* suspeit* sospech* verdacht* possible")
NO_CASE = Words(
    "discard* descart* ruled_out not_a_case non_case negativ* negatif excluded rejected revoked deleted duplicate* "
    "verworfen ausgeschlossen ecarte* infirme*"
)
LEVEL = Words(
    "level nivel niveau ebene livello tier area_type geo_type geography_type place_type region_type granularity "
    "resolution aggregation breakdown version vintage as_of snapshot release datenstand"
)

ID = Words(
    "id ids uid uuid guid identifier identificador identifiant identificativo mrn ref reference accession aktenzeichen "
    "kennung fallnummer fallnr nu_notific notificacao folio protocolo dossier caseid patientid recordid"
)
NUMBER = Words("no nr num number numero nummer nu n code codigo key")
CASE = Words(
    "case patient person record notification episode event visit encounter caso paciente registro notificacion cas "
    "fall paziente"
)
BIRTH = Words("dob birth* born *nasc* *nacim* geb geburt* *naissance geboorte*")
SHARED = Words(
    "name* surname nome nombre city town village household family outbreak cluster contact parent "
    "doctor physician phone address street batch lot area "
    "county district region municip* state geo* location fips lat* lon* lng x y date time* year week birth* dob "
    "weight height peso gewicht poids"
)
"""With `id` or not, these name what several cases have in common."""

UNKNOWN = Words(
    "unknown unassigned unallocated unspecified unlocated undetermined unidentified unattributed unmatched missing "
    "not_(?:known|assigned|stated|specified|reported|available|recorded|allocated|geocoded) no_fixed pending "
    "under_investigation ignorad* desconhecid* desconocid* indeterminad* nao_(?:informad|identificad|definid)* "
    "sem_(?:informacao|municipio) sin_(?:asignar|dato|especificar|informacion|determinar|identificar|definir)* "
    "no_(?:especificad|identificad|asignad|informad|consta)* en_investigacion inconnu* indetermine* "
    "non_(?:renseign|precis|attribu|localis|assegnat|specificat|not)* sconosciut* in_fase_di_definizione unbekannt* "
    "ohne_(?:angabe|zuordnung)* keine_angabe* nicht_(?:zugeordnet|zuordenbar|ermittel|erhoben|bekannt)* onbekend* "
    "okand* ukjent ukendt uoppgitt tuntematon nieznan* nezjist* bilinmeyen неизвест* 不明 不详"
)
PLACE = Words(
    "area* place* location* address* residen* county counties district* region* state province* provincia municip* "
    "city town parish borough ward tract zip* post* code assignment local authority bairro comun* commune departe* "
    "departamento estado lugar lieu *kreis lk sk bezirk gemeinde *ort bundesland gemeente kommun* aggiornamento "
    "of or de do da di"
)
ELSEWHERE = Words("out_of fuori_regione non_resident* abroad")

_RANGE = re.compile(r"[^\d<>≤≥]*?(\d{1,3})[^\d]{0,8}?(?:[-–—_]|\b(?:to|a|bis|à|tot)\b)[^\d]{0,3}(\d{1,3})\D*")
_FROM = re.compile(r"\D*?(?:(?:>=?|≥|ge_?|over )\s*(\d{1,3})|(\d{1,3})\D*?(?:\+|plus|over|older|mais|m[aá]s))\D*")
_UNDER = re.compile(r"\D*?(?:<|lt_?|under |unter |menor (?:de )?)\s*(\d{1,3})\D*")
_OTHER_UNIT = Words("month* mes meses mois monat* day* dia* week*")


def age_range(text: str) -> tuple[float, float] | None:
    """The first and last year of a label such as `5-14`, `65+` or `<5`."""
    text = text.lower()
    if _OTHER_UNIT.within(re.sub(r"\d", " ", text)):
        return None
    if found := _RANGE.fullmatch(text):
        return (int(found[1]), int(found[2])) if int(found[1]) <= int(found[2]) else None
    if found := _FROM.fullmatch(text):
        return int(found[1] or found[2]), math.inf
    return (0, int(found[1]) - 1) if (found := _UNDER.fullmatch(text)) else None


def lies_in(inner: tuple[float, float], outer: tuple[float, float]) -> bool:
    """Whether a range of ages is part of a wider one."""
    return inner != outer and outer[0] <= inner[0] and inner[1] <= outer[1]


def names_all(text: str) -> bool:
    """Whether a label claims to cover every other of its column."""
    if OTHER.within(text) or SUBTOTAL.within(text):
        return False
    ages = age_range(text)
    return (
        TOTAL.within(text)
        or ALL.within(text)
        or ALL_IN_SHORT.spell(text)
        or bool(ages and ages[0] == 0 and ages[1] >= 99)
    )
