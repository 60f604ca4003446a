export { status } from "@grpc/grpc-js";

export { decode, encode } from "./arrays.js";
export { Client } from "./client.js";
export { outlineSvg } from "./outline.js";
