// Typed arrays to and from `Array` messages. Their bytes are little-endian on every machine.

const TYPES = {
  DATA_TYPE_FLOAT64: { Type: Float64Array, suffix: "DoubleLE" },
  DATA_TYPE_FLOAT32: { Type: Float32Array, suffix: "FloatLE" },
  DATA_TYPE_INT32: { Type: Int32Array, suffix: "Int32LE" },
  DATA_TYPE_INT64: { Type: BigInt64Array, suffix: "BigInt64LE" },
};

const size = (shape) => shape.reduce((product, length) => product * length, 1);

/** Pack a flat typed array, last axis fastest. A plain array is sent as float64. */
export function encode(values, shape = [values.length]) {
  if (size(shape) !== values.length) {
    throw new RangeError(`shape [${shape}] needs ${size(shape)} values, not ${values.length}`);
  }
  const dtype =
    Object.keys(TYPES).find((name) => values instanceof TYPES[name].Type) ?? "DATA_TYPE_FLOAT64";
  const { Type, suffix } = TYPES[dtype];
  const data = Buffer.alloc(values.length * Type.BYTES_PER_ELEMENT);
  values.forEach((value, index) => {
    if (typeof value !== "number" && typeof value !== "bigint") {
      throw new TypeError(`values[${index}] is not a number; give a flat array and its shape`);
    }
    data[`write${suffix}`](value, index * Type.BYTES_PER_ELEMENT);
  });
  return { dtype, shape, data };
}

/** Unpack a message as `{ shape, values }`, where `values` is a flat typed array. */
export function decode(message) {
  if (!TYPES[message?.dtype]) throw new TypeError("the array is missing, or has no known dtype");
  const { shape, data } = message;
  const { Type, suffix } = TYPES[message.dtype];
  const values = Type.from({ length: size(shape) }, (_, index) =>
    data[`read${suffix}`](index * Type.BYTES_PER_ELEMENT),
  );
  return { shape, values };
}
