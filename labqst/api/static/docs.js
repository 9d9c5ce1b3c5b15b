// The OpenAPI schema as a page, with nothing loaded from the internet.

import { openapi } from "./api.js";
import { fill, h } from "./dom.js";
import { words } from "./format.js";
import { card, heading, notice, table } from "./parts.js";

const LIMITS = { minimum: "≥", exclusiveMinimum: ">", maximum: "≤", exclusiveMaximum: "<" };
const main = document.querySelector("main");

const joined = (parts, separator) => parts.flatMap((part, index) => (index ? [separator, part] : [part]));
const prose = (text = "") => text.replace(/(?<!\n)\n(?!\n)/g, " ").split("`").map((part, index) => (index % 2 ? h("code", part) : part));

function typeOf(schema = {}) {
  if (schema.$ref) {
    const name = schema.$ref.split("/").at(-1);
    return h("a", { href: `#${name}` }, name);
  }
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices) return joined(choices.map(typeOf), " | ");
  if (schema.enum || "const" in schema) return (schema.enum ?? [schema.const]).map((value) => JSON.stringify(value)).join(" | ");
  if (schema.type === "array") return ["[", schema.prefixItems ? joined(schema.prefixItems.map(typeOf), ", ") : typeOf(schema.items), "]"];
  if (typeof schema.additionalProperties === "object") return ["{name: ", typeOf(schema.additionalProperties), "}"];
  const limits = Object.entries(LIMITS).filter(([key]) => key in schema).map(([key, sign]) => `${sign} ${schema[key]}`);
  return `${schema.format ?? schema.type ?? "any"} ${limits.join(", ")}`.trim();
}

function fieldsTable(fields) {
  const row = ({ name, schema, required, description = schema.description, in: place }) => [
    [h("code.whole-line", name), place && h("small", ` ${place}`), required && h("small", " required")],
    h("code", typeOf(schema)),
    [prose(description), schema.default != null && h("small", ` Default: ${JSON.stringify(schema.default)}`)],
  ];
  return fields.length > 0 && h("div.wraps", table(["Name", "Type", "Meaning"], fields.map(row)));
}

function contents(content = {}) {
  return Object.entries(content).map(([media, { schema }]) => h("div", schema && [h("code", typeOf(schema)), " "], h("small", media)));
}

function operation({ method, path, summary, description, parameters = [], requestBody, responses }) {
  const answers = Object.entries(responses).map(([status, answer]) => [status, contents(answer.content), prose(answer.description)]);
  return h("details.route", h("summary", h("b", method.toUpperCase()), h("code", path), h("span.muted", summary)),
    h("p.prose", prose(description)), fieldsTable(parameters),
    requestBody && [h("h3", "Body"), contents(requestBody.content)],
    h("div.wraps", table(["Status", "Answer", "Meaning"], answers)));
}

function model([name, schema]) {
  const fields = Object.entries(schema.properties ?? {}).map(([key, own]) => ({ name: key, schema: own, required: schema.required?.includes(key) }));
  return h("details.route", { id: name }, h("summary", h("code", name)), h("p.prose", prose(schema.description)), fieldsTable(fields) || h("code", typeOf(schema)));
}

function reveal() {
  const target = document.getElementById(location.hash.slice(1));
  if (!target) return;
  target.open = true;
  target.scrollIntoView();
}

try {
  const { info, paths, components } = await openapi();
  const operations = Object.entries(paths).flatMap(([path, methods]) => Object.entries(methods).map(([method, rest]) => ({ path, method, ...rest })));
  const tags = [...new Set(operations.map((each) => each.tags[0]))];
  fill(main, heading("REST interface", h("span.muted", `version ${info.version}`)),
    h("p", `${info.summary} If the service has a token, send it as `, h("code", "Authorization: Bearer TOKEN"), "."),
    tags.map((tag) => card(words(tag), operations.filter((each) => each.tags[0] === tag).map(operation))),
    card("Objects", Object.entries(components.schemas).map(model)));
  addEventListener("hashchange", reveal);
  reveal();
} catch (error) {
  fill(main, notice("bad", error.message));
}
