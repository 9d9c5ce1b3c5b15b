// The requests that this server takes, from its OpenAPI schema.

import { openapi } from "../api.js";

const nameIn = (reference) => reference.split("/").at(-1);

export async function schemaNamed(name) {
  return (await openapi()).components.schemas[name];
}

/** Each kind of run, with the schema of its request. */
export async function requestSchemas() {
  const { paths, components } = await openapi();
  const { anyOf } = paths["/api/v1/runs"].post.requestBody.content["application/json"].schema;
  const schemas = anyOf.map(({ $ref }) => components.schemas[nameIn($ref)]);
  return new Map(schemas.map((schema) => [schema.properties.kind.default, schema]));
}
