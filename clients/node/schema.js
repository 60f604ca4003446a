// The API, read from the .proto files when the client starts. No code is generated.
import { fileURLToPath } from "node:url";

import protoLoader from "@grpc/proto-loader";

export const PROTOS = fileURLToPath(new URL("../../protos", import.meta.url));

/** The definitions of the services and messages, by full name. */
export function load(folder) {
  const files = ["geometry", "simulation", "optimization"].map(
    (name) => `symcell/v1/${name}.proto`,
  );
  const options = { keepCase: true, longs: Number, enums: String, defaults: true };
  return protoLoader.loadSync(files, { includeDirs: [folder], ...options });
}

/**
 * Refuse what the encoder would change without a word: it drops a misspelt key, turns text into
 * NaN, and rounds a fraction. `type` is a message's descriptor.
 */
export function check(schema, type, message, path = "") {
  if (typeof message !== "object" || Array.isArray(message)) refuse(path, "must be an object");
  for (const [key, value] of Object.entries(message)) {
    const where = path ? `${path}.${key}` : key;
    const field = type.field.find(({ name }) => name === key);
    if (!field)
      refuse(where, `is not a key; choose from ${type.field.map((f) => f.name).join(", ")}`);
    if (value === null || value === undefined) continue;
    if (field.label !== "LABEL_REPEATED") checkValue(schema, field, value, where);
    else if (!Array.isArray(value)) refuse(where, "must be an array");
    else value.forEach((item, index) => checkValue(schema, field, item, `${where}[${index}]`));
  }
}

function checkValue(schema, field, value, where) {
  if (field.type === "TYPE_MESSAGE") {
    const inner = schema[`symcell.v1.${field.typeName.split(".").pop()}`];
    if (inner) check(schema, inner.type, value, where);
  } else if (field.type.includes("INT")) {
    const fits =
      { TYPE_INT32: value | 0, TYPE_UINT32: value >>> 0 }[field.type] ?? Math.trunc(value);
    if (fits !== value) refuse(where, "must be a whole number within its range");
  } else {
    const wanted = { TYPE_DOUBLE: "number", TYPE_STRING: "string", TYPE_BOOL: "boolean" }[
      field.type
    ];
    if (wanted && typeof value !== wanted) refuse(where, `must be a ${wanted}`);
  }
}

function refuse(where, problem) {
  throw new TypeError(`${where || "request"}: ${problem}`);
}
