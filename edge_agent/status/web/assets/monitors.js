// A card for each monitor. It takes colour from an alarm and not from a verdict: healthy machines pass the limit
// now and then, and a page that flashed red for each would soon be ignored.

import { bandGauge, scoreChart, timeAxis, valueChart } from "./charts.js";
import { html } from "./dom.js";
import { TONES, badge, gravest, section, sounding } from "./parts.js";
import { NONE, capital, dotted, number, ratio } from "./words.js";

const TAGS_SHOWN = 5;

export function monitors(status, view) {
  const cards = status.monitors.map((monitor) => card(monitor, status, view));
  return cards.length > 0 && section("monitors", "Monitors", html("div", "cards", cards));
}

export function alarmsOf(monitor, status) {
  return sounding(status, "monitor/").filter((alarm) => alarm.raised.monitor === monitor.name);
}

export function stateOf(monitor) {
  if (monitor.state !== "no_data") return monitor.state;
  return monitor.reason === "bad_input" ? "no data" : monitor.reason.replace("_", " ");
}

function card(monitor, status, view) {
  const alarms = alarmsOf(monitor, status);
  const blind = monitor.reason === "bad_input" && status.alarms.some((alarm) => alarm.raised.kind === "sensor");
  const agreed = alarms.some((alarm) => alarm.raised.kind === monitor.state);
  const tone = agreed ? TONES[monitor.state] : blind || monitor.error ? "broken" : "";
  const state = view.live ? capital(stateOf(monitor)) : `Was ${stateOf(monitor)}`;
  const values = valueChart(monitor);
  return html("article", `panel card monitor ${gravest(alarms) || tone}`,
    html("header", "spread",
      html("h3", "", monitor.name, " ", html("small", "", dotted(monitor.method, monitor.tag))), badge(state, tone)),
    html("p", "message", monitor.message, " ", html("b", "", remark(monitor, alarms, agreed, status))),
    figures(monitor),
    monitor.trend.length > 0 && html("div", "charts",
      values && legend("measured", "expected", "band"), values,
      legend("score"), scoreChart(monitor, !values), timeAxis(monitor, view.now)),
    monitor.comparisons.length > 1 && monitor.state !== "unknown" && tags(monitor.comparisons));
}

// Why the verdict and the alarms may seem to disagree.
function remark(monitor, alarms, agreed, status) {
  const other = alarms.find((alarm) => alarm.raised.kind !== monitor.state && alarm.raised.kind !== "system");
  if (other) return `Its ${other.raised.kind} alarm has not cleared.`;
  if (agreed || !(monitor.state in TONES)) return "";
  const shelved = status.shelves.some((shelf) => shelf.shelved.alarm === `monitor/${monitor.name}/${monitor.state}`);
  return shelved ? "Its alarm is shelved." : "No alarm unless it persists.";
}

function figures({ state, measured, expected, band, units, score, reliability }) {
  const figure = (name, value, unit, note, past) =>
    html("div", past ? "past" : "",
      html("dt", "", name), html("dd", "", value, value !== NONE && unit && html("small", "", ` ${unit}`)),
      html("dd", "note", note));
  const unsure = state === "unknown";
  const beyond = state === "fault" && Math.abs(measured - expected) > band;
  const where = measured === null || unsure ? "" : beyond ? `${measured > expected ? "above" : "below"} the band` : "";
  const allowance = unsure ? "cannot tell" : band !== null && `± ${number(band, band)}`;
  return html("dl", "figures",
    figure("Measured", number(measured, band), units, where, beyond),
    figure("Expected", unsure ? NONE : number(expected, band), units, allowance),
    figure("Score", unsure ? NONE : ratio(score), "", state === "fault" ? "past limit of 1" : "limit 1", state === "fault"),
    figure("Reliability", ratio(reliability), "", unsure ? "below 1" : reliability !== null && "needs 1", unsure));
}

function legend(...names) {
  return html("p", "legend", names.map((name) => html("span", `key-${name}`, name)));
}

function tags(comparisons) {
  const row = (each) =>
    html("li", "",
      html("span", "", each.tag), bandGauge(each),
      html("span", "numbers", html("b", "", number(each.measured, each.band)), ` ${each.units}`,
        html("small", "", `${number(each.expected, each.band)} ± ${number(each.band, each.band)}`)));
  const rest = comparisons.slice(TAGS_SHOWN);
  return html("div", "tags",
    html("p", "legend", "Tags against their bands, likeliest suspect first"),
    html("ul", "", comparisons.slice(0, TAGS_SHOWN).map(row)),
    rest.length > 0 && html("details", "", html("summary", "", `${rest.length} more`), html("ul", "", rest.map(row))));
}
