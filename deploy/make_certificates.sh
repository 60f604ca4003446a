#!/bin/sh
# Makes the services' TLS certificate, in the folder tls beside this script.
#
#   deploy/make_certificates.sh [NAME...]
#
# Each NAME is one more host name at which callers reach the services. The first run also makes the
# authority that signs the certificate. Later runs keep it, so callers go on trusting ca.crt.
set -eu
umask 077
folder=$(dirname "$0")/tls
mkdir -p "$folder"
chmod 700 "$folder"
cd "$folder"

names=DNS:symcell,DNS:localhost,IP:127.0.0.1
for service in geometry simulation optimization; do names=$names,DNS:$service.symcell.svc; done
for name in "$@"; do names=$names,DNS:$name; done

cat > openssl.cnf <<END
[req]
distinguished_name = subject
[subject]
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[services]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
authorityKeyIdentifier = keyid
subjectAltName = $names
END

new_key() { openssl ecparam -name prime256v1 -genkey -noout -out "$1"; }

if [ ! -e ca.crt ]; then
    new_key ca.key
    openssl req -config openssl.cnf -new -x509 -sha256 -extensions authority -days 3650 \
        -subj "/CN=symcell authority" -key ca.key -out ca.crt
fi
[ -e tls.key ] || new_key tls.key
openssl req -config openssl.cnf -new -subj /CN=symcell -key tls.key -out tls.csr
openssl x509 -req -in tls.csr -sha256 -extfile openssl.cnf -extensions services -days 825 \
    -CA ca.crt -CAkey ca.key -set_serial "0x$(openssl rand -hex 16)" -out renewed.crt
mv renewed.crt tls.crt
rm tls.csr openssl.cnf

# Compose mounts each file with its mode, for the containers' own user. The folder keeps others out.
chmod 644 ca.crt tls.crt tls.key
echo "Wrote ca.crt, tls.crt and tls.key in $folder."
