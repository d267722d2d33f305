// Active, shelved and recent alarms.

import { html } from "./dom.js";
import { TONES, badge, entry, list, section, sounding } from "./parts.js";
import { capital, clock, dotted, span } from "./words.js";

const EVENTS_SHOWN = 6;

export function activeAlarms(status, { now }) {
  const alarms = sounding(status).map(({ raised, acknowledged }) => {
    const since = Date.parse(raised.time);
    const standing = dotted(`${capital(raised.severity)} severity`, `since ${clock(since, now)}`, age(since, now));
    return html("li", `panel alarm ${TONES[raised.kind]} ${acknowledged ? "acknowledged" : ""}`,
      html("div", "title",
        badge(capital(raised.kind), TONES[raised.kind]), html("h3", "", raised.monitor),
        html("span", "detail", standing),
        html("span", "handling", acknowledged ? "Acknowledged" : "Not acknowledged")),
      html("p", "", raised.message));
  });
  return alarms.length > 0 && section("alarms", "Active alarms", html("ul", "", alarms));
}

// An alarm may be older than the last setting of the clock.
function age(since, now) {
  return since <= now && span((now - since) / 1000);
}

export function shelves(status) {
  const entries = status.shelves.map(({ shelved, remaining }) => {
    const active = status.alarms.find((alarm) => alarm.raised.alarm === shelved.alarm);
    const state = badge(`${span(remaining)} left`);
    return entry(shelved.alarm, state, shelved.message, active && `Active: ${active.raised.message}`);
  });
  return entries.length > 0 && section("shelves", "Shelved alarms", list(entries));
}

export function recentEvents(status, { now }) {
  const rows = status.recent.map((event) =>
    html("li", "event",
      html("time", { datetime: event.time }, clock(Date.parse(event.time), now)),
      html("span", "", html("b", "", event.monitor), ` ${event.kind} ${event.event}`),
      html("p", "detail", event.message)));
  const earlier = rows.splice(EVENTS_SHOWN);
  return section("recent", "Recent alarms",
    html("div", "panel list",
      html("ul", "", rows.length ? rows : html("li", "detail", "None.")),
      earlier.length > 0 &&
        html("details", "", html("summary", "", `${earlier.length} earlier`), html("ul", "", earlier))));
}
