"""What the words of a test file mean, and which of them are not understood."""

import re
import unicodedata
from importlib import resources


def folded(text: str) -> str:
    """Lower case without accents, and with camelCase and snake_case taken apart."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).replace("_", " ")
    letters = unicodedata.normalize("NFKD", text).lower()
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare)


def _any(*patterns: str) -> re.Pattern[str]:
    # Folding would turn the class \W into \w.
    return re.compile(r"\W".join(map(folded, "|".join(patterns).split(r"\W"))))


QUANTITY = {
    "stretch": _any(
        r"stretch(?!ing)|(extension|elongation|draw|deformation|length) ?ratio|\blamb?da|λ",
        r"(?<![δd] )\bl ?/ ?l ?[0o]\b|streckung|streckgrad|(streck|dehn)\w*verhältnis",
        r"rapport d.(extension|élongation|allongement)|estiramiento",
        r"(relación|razón|razão) de (extens|alarg|elong|along)\w+|rapporto di (allung|stir)\w+",
        r"伸[長长張]比|延伸比|拉伸比|кратность|степень (растяжения|удлинения)|신장비",
    ),
    "strain": _any(
        r"strain|dehnung|stauchung|deformaci|deformazion|deformaça",
        r"\beps(ilon)?\b|ε|\b[δd] ?l ?/ ?l",
        r"odkształceni|ひずみ|歪み?|应变|應變|деформац|변형률",
    ),
    "displacement": _any(
        r"displacement|\bdisp\b|extension|elongation|deformation|deflection|travel|stroke",
        r"position|crosshead|weg\b|verformung|verlängerung|allongement|déplacement",
        r"desplazamiento|alargamiento|elongación|spostamento|allungamento|deslocamento",
        r"alongamento|wydłużeni|przemieszczeni|位移|变形|伸长率?|行程|変位|伸び率?|ストローク",
        r"перемещени|удлинени|변위|연신율",
    ),
    "stress": _any(
        r"stress|spannung|contrainte|esfuerzo|tensão|tensione|sforzo|\bsigma\b|σ|naprężeni",
        r"応力|应力|應力|напряжен|응력",
    ),
    "force": _any(
        r"force|\bload\b|kraft|\bcharge\b|fuerza|carga|forza|carico|força|\bsiła\b",
        r"荷重|試験力|载荷|负荷|试验力|^力|нагрузк|усили|\bсила\b|하중",
    ),
}
"""The words for each quantity. Like the patterns below, they are matched against `folded` text."""

OTHER_QUANTITY = _any(
    r"\brate\b|speed|energy|modul|transvers|lateral|quer|\btime\b|pressure|reduced|\bplastic",
    r"\bstd|deviation|\berror|1 ?/ ?λ|λ ?\^",
    r"geschwindigkeit|vitesse|velocid|速率|速度|скорост",
)
_PK = r"(piola|\bp\W?k(?![a-z]))"
_FIRST = r"(first|1st|1|i|erste\w?|premi\w+|prim\w+)"
_SECOND = r"(second\w?|2nd|2|ii|zweite\w?|deuxième|2e|2ème|segund\w)"
MEASURE = {
    "second Piola-Kirchhoff": _any(
        rf"\b{_SECOND}\W*{_PK}|{_PK}(\W*kirch+of+)?(\W*stress)?\W*{_SECOND}\b|\b(2|s|ii)pk\b",
        r"第[2二]\W*(piola|p\W?k|ピオラ|类|皮奥拉)|втор\w+ (\w+ ){0,2}пиол",
    ),
    "Green": _any(r"\bgreen|lagrang|\bgl\b|グリーン|格林|грина"),
    "Almansi": _any(r"almansi|\beuler"),
    "true": _any(
        r"\btrue\b|wahre|vraie?\b|\blog|\bln\b|hencky|cauchy|verdade?i?r|\breale?\b|\bver[ao]\b",
        r"natural strain|^(?!.*piola).*kirch+of+|rzeczywist|真实?|対数|истинн|진응력|진변형",
    ),
}
PIOLA_KIRCHHOFF = _any(r"piola\W*kirch|\bp\W?k\b|ピオラ|皮奥拉|пиол")
ENGINEERING = _any(
    r"\beng(ineering|g)?\b|\bnom(inal\w*)?\b|technisch|\bnenn|convention|ing[eé]n[ie]|ingegner|\bbiot",
    rf"\b{_FIRST}\W*{_PK}|{_PK}(\W*kirch+of+)?\W*{_FIRST}\b|\b1pk\b|工程|名义|公称|условн|공칭",
)
SHEAR = _any(
    r"\bshear(ing)?\b(?!.?modul)|\btorsion|\b(schub|scher|gleit)(versuch|test|prüf|spann|dehn|kraft"
    r"|weg|winkel|verform|verzerr|ung|\b)|cisaillement|cizall|cortante|\b(a|di) taglio|cisalh",
    r"ścinani|сдвиг|せん断|剪断|剪切|[剪切]应[力变]|전단",
)
SHEAR_SYMBOL = _any(r"[τγ]|\b(tau|gamma)\b|\b[a-zσε]{0,5} ?(xy|yz|xz)\b|\b[spσε] ?12\b")
_STATISTICS = (
    r"(sub ?)?totals?|sums?|σ|∑|means?|averages?|avg|ave|median|st ?d? ?dev\w*|std|s ?d|sem|cv|cov"
    r"|(standard )?(deviation|error)|variance|coefficient of variation|count|range"
    r"|(gesamt)?summe|gesamt|mittel(wert)?|durchschnitt|standardabweichung|stabw|somme|totaux"
    r"|moyenne|écart type|suma|media|promedio|desviación\w*|totale|somma|deviazione|soma|desvio"
    r"|razem|średnia|odchylenie|итого|всего|сумма|средн\w+|отклонение"
    r"|合計|合计|总计|総計|总和|平均[值値]?|标准偏?差|標準偏差|합계|평균|표준 ?편차"
)
_EXTREMES = r"max(imum|imo)?|min(imum|imo)?|макс\w*|мин\w*|最[大小][值値]?|최[대소]"
_BESIDE = r"grand|overall|column|arithmetic|sample|values?|of|all|the|rows?|points?|n|s|p|standard"
STATISTIC = _any(rf"(({_BESIDE}) )*({_STATISTICS})( ({_BESIDE}|estándar|padrão))*")
EXTREME = _any(rf"({_EXTREMES})( ({_BESIDE}))*")
"""These two match the whole label of a row that summarises the others."""
COMPRESSION = _any(
    r"(?<!in)(?<!un)compres(?!sib|sor)|comprim|\bcompr?\b|\b[εσ] ?c\b|squeez|squash|crush|platen",
    r"\bpress(ed|ing)?\b|\bpush|indent|shortening|stauch|(?<!aus)(?<!luft)druck|écras",
    r"aplast|schiacci|esmag|ścisk|\bdruk|\btryc?k|\btlak|\bpurist|\bbasma|θλίψ|θλιπ",
    r"[压壓圧]|сжат|сжим|стиск|압축",
    r"\b(astm ?)?d ?(395|575|695|1621)\b|\biso ?(604|815|844|3386|7743)\b",
)
TENSION = _any(
    r"tensile|\btension\b|\bpull|dumb.?bell|dog.?bone|\bzug(?!ang|eh|eo|ri)|traction|tracción",
    r"trazione|tração|rozciąg|\btrek|拉伸|引っ?張り?|растяж|인장",
    r"\b(astm ?)?d ?(412|638|882)\b|\biso ?(37|527)\b|\bdin ?53504|\bk ?6251",
)
TEST = {
    "uniaxial": _any(r"uni.?axial|einachsig|simple (tension|extension)|单轴|一軸|単軸|одноосн"),
    "planar": _any(
        r"planar|pure.?shear|reine.? (scher|schub)|cisaillement pur|纯剪切?|純せん断|чист\w+ сдвиг"
    ),
    "equibiaxial": _any(r"(equi|äqui|equal)?.?bi.?axial|\bbiax\b|zweiachsig|双轴|二軸|двухосн"),
}
DIMENSION = {
    "gauge_length_mm": _any(
        r"gau?ge ?length|(initial|original|free) (length|height)|height|anvil height|höhe",
        r"(anfangs)?messlänge|longueur (initiale|de jauge|utile)|longitud (inicial|calibrada)",
        r"lunghezza iniziale|comprimento inicial|(原始)?标距|標点間?距離|(расчетная|рабочая) длина",
    ),
    "width_mm": _any(r"width|breite|largeur|anch(o|ura)|larghezza|largura|宽度|幅|ширина|폭"),
    "thickness_mm": _any(
        r"thickness|dicke|épaisseur|espesor|spessore|espessura|厚度|厚さ|厚み|толщина|두께"
    ),
    "area_mm2": _any(
        r"(cross[- ]?section(al)? )?area|cross[- ]?section|querschnitt(sfläche)?|section|sección",
        r"sezione|横?截面积|断面積|площадь( сечения)?",
    ),
    "diameter_mm": _any(r"diameter|durchmesser|diamètre|diámetro|直径|диаметр|ø"),
}

_MEANINGS = [*QUANTITY.values(), *MEASURE.values(), TENSION, *TEST.values(), *DIMENSION.values()]
_SHORT = "[a-zα-ωа-я]{0,2}"  # a symbol, or the ending of a word
_NEUTRAL = resources.files(__package__).joinpath("neutral_words.txt").read_text("utf-8")
_NEUTRAL_WORD = re.compile(
    "(?:{}){{0,5}}{}".format("|".join(folded(re.sub("#.*", "", _NEUTRAL)).split()), _SHORT)
)


def unknown(text: str) -> list[str]:
    """The words of `text` that could mean anything, compression included. Compounds are split."""
    text = folded(text[:300])
    for meaning in _MEANINGS:
        text = meaning.sub(" ", text)
    return [word for word in re.findall(r"[^\W\d]+", text) if not _NEUTRAL_WORD.fullmatch(word)]


def is_foreign(text: str) -> bool:
    """Whether no word of `text` is understood, so that its language may be an unknown one."""
    strange = unknown(text)
    said = re.findall(r"[^\W\d]+", folded(text[:300]))
    return bool(strange) and all(word in strange or len(word) < 3 for word in said)


def tests_named(text: str) -> list[str]:
    """Which of the uniaxial, planar and equibiaxial tests `text` speaks of."""
    return [test for test, pattern in TEST.items() if pattern.search(folded(text))]
