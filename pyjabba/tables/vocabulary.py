"""What fisheries tables call things, in the languages in which they are most often kept.

A name is only ever a hint: SE is also Sweden, CV catcher vessels and N the north. The modules that
use these words check them against the values.
"""

from pyjabba.tables.names import Words

# What a column measures.
CATCH = Words(
    "catch, catches, landing*, landed, removal*, discard*, yield, harvest, ct, captur*, "
    "desembar*, descarte*, debarque*, prises, rejets, cattur*, sbarc*, fang, fange, fangst, "
    "anlandung*, vangst*, afli, tangkapan, produksi, улов*, вылов*, "
    "漁獲量, 水揚, 渔获量, 捕捞量, 产量, 어획량"
)
INDEX = Words(
    "cpue*, lpue, wpue, npue, pue, index, indices, indice, indeks, idx, abundan*, abondance, "
    "biomas*, ssb, density, densi*, catch rate*, catch per, captura por, capture par, rendimiento, "
    "rendement, stock size, tbiomass, recruit*, "
    "индекс*, биомасс*, улов на, 指数, 指數, 指標, 資源量, 资源量, 지수"
)
SURVEY = Words("survey*, crucero*, campana*, campanha*, campagne*, acoustic*, съемк*, 調査, 调查")
EFFORT = Words(
    "effort*, esfuerzo, esforco, sforzo, aufwand, innsats, upaya, усили*, 努力量, 노력량"
)
MORTALITY = Words("fishing pressure, fishing mortality, fbar, harvest rate, exploitation rate")
EFFORT_UNITS = Words(
    "hooks, sets, hauls, tows, trips, days, hours, vessels, boats, stations, hols, "
    "lances, viajes, "
    "anzuelos, dias, traits, marees, jours"
)
MANAGEMENT = Words(
    "tac, tacs, quota*, cuota*, advice, price*, precio, prix, revenue, usd, eur, оду"
)
DERIVED = Words(
    "%, pct, percent*, porcent*, pourcent*, share, proportion*, prop, cumul*, cum, acumul*"
)
AMOUNT = Words(
    "value, values, val, tsvalue, qty, quantity, amount, obs, observed, observation, est, "
    "estimate*, mean, median, fit, data, weight, live weight, wt, t, mt, tons, tonnes, kg, valor, "
    "valeur, valore, wert, menge, cantidad, quantite, toneladas, peso, poids, media, moy, moyenne, "
    "значение, 値, 值"
)
TOTAL = Words(
    "total*, totaux, totaal, tot, ttl, subtotal*, sub total, sous total, grand total, sum, summe, "
    "suma, soma, somme, gesamt*, insgesamt, zwischensumme, i alt, samtals, yhteensa, razem, "
    "toplam, jumlah, всего, итого, сумма, 合計, 合计, 総計, 总计, 總計, 小計, 小计, 計, 합계"
)
SIDE_FACTS = Words(
    "df, t student, p value, r 2, aic, depth, profundidad, profondeur, lat, latitude, lon, "
    "longitude, sst, temp*, lambda, weighting, timing, doy"
)
MEAN = Words("mean, average, avg, media, promedio, moyenne, mittel*, средн*, 平均")
ALL = Words("all, overall, combined, todos, todas, tous, toutes, ensemble, alle, annual")
FILLER = Words(
    "of, in, the, de, del, des, du, la, annual, fleets, gears, "
    "t, mt, kt, kg, tons, tonnes, toneladas, т"
)
NUMBER = Words("n, no, nb, nr, num, number, numero, nombre")
NOMINAL = Words("nominal*, nom, raw, unstandardi*")
STANDARDISED = Words(
    "standardi*, std, std cpue, stand, estandari*, padroniz*, glm, gam, 標準化, 标准化"
)

# How well it is known.
CV = Words(
    "cv, cvs, c v, rse, pse, coef* of variation, coef* de varia*, coef* var*, relative error, "
    "relative standard error, variationskoeffizient, коэф* вариации, кв, "
    "変動係数, 变异系数, 變異係數, 변동계수"
)
SE = Words(
    "se, s e, sd, s d, sem, std, st dev, std dev*, std err*, st err, standard error*, "
    "standard dev*, err, error, errors, uncertainty, "
    "precision, ±, ee, error estandar, error tipico, desv*, "
    "desv* estandar, desv* tipica, erro, erro padrao, desvio padrao, ecart type, erreur, "
    "erreur type, erreur standard, errore, errore standard, standardfehler, standardabweichung, "
    "fehler, standardfeil, ошибка, станд* ошибка, станд* отклонение, "
    "標準誤差, 標準偏差, 标准误差, 标准误, 标准差, 표준오차, 표준편차"
)
LOG_SE = Words("log se, log sd, se log, sd log, ln se, ln sd, se ln, sd ln, sigma")
LOG = Words("log, ln, log scale, lognormal")
NATURAL = Words("natural, abs, absolute, arithmetic")
VARIANCE = Words("var, variance, varianza, variancia, varianz, дисперсия, 分散, 方差")
PERCENT = Words("%, pct, pc, perc, percent*, per cent, porcent*, pourcent*, prozent, pse")
LOWER = Words(
    "lower, low, lo, lwr, lci, lcl, lcb, lb, min, minimum, inf, inferior*, inferieur*, li, unter*, "
    "l 95, l 90, l 80, 2 5, q 025, q 05, q 5, q 10, p 025, p 05, p 5, p 10, 5 %, 10 %, ic min, "
    "ic inf*, ci low*, ci min, ci lo, lower ci, low ci, lim inf*, нижн*, 下限, 하한"
)
UPPER = Words(
    "upper, high, hi, up, upp, upr, uci, ucl, ucb, ub, max, maximum, sup, superior*, superieur*, "
    "ls, ober*, u 95, u 90, u 80, 97 5, q 975, q 95, q 90, p 975, p 95, p 90, 95 %, 90 %, ic max, "
    "ic sup*, ci up*, ci max, ci hi*, upper ci, high ci, lim sup*, верхн*, 上限, 상한"
)
INTERVAL = Words(
    "ci, cl, ic, ki, conf*, interval*, limit*, lim, bound*, borne, grenze, граница, предел, "
    "quantile, q, p, x, 0, 95, 90, 80, %, 信頼区間, 置信区间"
)
SAMPLE_SIZE = Words(
    "n, nobs, n obs, nsamp*, sample*, sample size*, observations, records, count, muestra*, "
    "tamano de muestra, amostra*, echantillon*, effectif, anzahl, stichprobe*, выборк*, "
    "標本数, サンプル数, 样本量, 样本数"
)
COMPASS = Words("s, e, w, ne, nw, sw")

# What tells the rows of a long table apart.
SERIES = Words(
    "index, indice, series, serie, survey, cpue, fleet, flt, fishery, name, variable, flota, "
    "frota, flotte, flottille, flotta, pesqueria, pecherie, crucero, campana, campagne, nombre, "
    "nome, nom, armada, флот, индекс, съемка, 船団, 船队, 漁業, 渔业, 指数, 調査, 调查"
)
STRATUM = Words(
    "gear, metier, flag, country, nation, party, area, region, zone, division, subarea, port, "
    "sector, arte, aparejo, engin, bandera, pavillon, pais, pays, zona, puerto, land, gerat, "
    "gebiet, страна, район, орудие, 漁法, 漁具, 渔具, 国, 海域"
)
PART_OF_YEAR = Words(
    "season, seas, month, quarter, qtr, semester, week, mes, mois, monat, trimestre, saison, "
    "quartal, месяц, квартал, 月, 四半期, 季度"
)
STOCK = Words(
    "stock, stockid, stocklong, fishstock, assessid, tsid, species, spp, sp, taxon, scie name, "
    "scientific name, common name, especie, espece, specie, fischart, bestand, scenario, "
    "escenario, run, version, вид, запас, 魚種, 鱼种, 系群, 어종"
)
UNIT = Words("unit, units, unidad*, unite*, einheit, единиц*, 単位, 单位")
RECORD = Words("id, rec id, record, strata id, row, decade")
CODE = Words("code, id, name, key, label, no, nr, num, grp, group, type, fishing, samp, codigo")
NOTES = Words(
    "note*, nota*, comment*, coment*, remark*, remarque*, observacion*, bemerkung*, status, "
    "quality, qual info, reference, примечани*, 備考, 备注"
)
ALIVE = Words("dl, live discard*, discard* live, discard* alive, released alive, live release*")
