# Makes certificates the way PostgreSQL's manual does, and some that nobody should trust.
set -eu
cat > openssl.cnf <<'END'
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
[last_authority]
basicConstraints = critical, CA:true, pathlen:0
[named]
subjectAltName = DNS:localhost
[misnamed]
subjectAltName = DNS:other.example
[unnamed]
basicConstraints = CA:false
[for_clients]
extendedKeyUsage = clientAuth
[puzzling]
subjectAltName = DNS:localhost
1.3.6.1.4.1.32473.1 = critical, ASN1:NULL
[only_elsewhere]
basicConstraints = critical, CA:true
nameConstraints = critical, permitted;DNS:other.example
[not_signing]
basicConstraints = critical, CA:true
keyUsage = digitalSignature
[only_signing]
keyUsage = keyCertSign
[endless]
basicConstraints = critical, CA:true, pathlen:2147483647
[revoking]
database = index.txt
crlnumber = number.txt
certificate = root.crt
private_key = root.key
default_md = sha256
default_crl_days = 1
END
export OPENSSL_CONF=openssl.cnf
curve="-newkey ec -pkeyopt ec_paramgen_curve:P-256"

# self_signed NAME COMMON_NAME KEY_OPTIONS
self_signed() {
    openssl req -x509 -nodes $3 -extensions authority -subj "/CN=$2" -out $1.crt -keyout $1.key
}

# issue NAME COMMON_NAME ISSUER OPTIONS. With no extensions, the certificate has version 1.
issue() {
    openssl req -new -nodes $curve -subj "/CN=$2" -out $1.csr -keyout $1.key
    openssl x509 -req -in $1.csr -CA $3.crt -CAkey $3.key -CAcreateserial -out $1.crt ${4-}
    if [ $3 != root ]; then cat $3.crt >> $1.crt; fi
}

self_signed root root "-newkey rsa:2048"
self_signed impostor root "-newkey rsa:2048"
self_signed alone localhost "-newkey rsa:2048"
self_signed other_alone localhost "$curve"
issue version_1 localhost root
issue expired localhost root "-days -1"
issue client certified root
issue intermediate intermediate root "-extfile openssl.cnf -extensions last_authority"
issue chained localhost intermediate
issue too_deep too_deep intermediate "-extfile openssl.cnf -extensions authority"
issue overreaching localhost too_deep
issue forged localhost client
for kind in named misnamed unnamed authority for_clients puzzling; do
    issue $kind localhost root "-extfile openssl.cnf -extensions $kind"
done
for kind in only_elsewhere not_signing; do
    issue $kind $kind root "-extfile openssl.cnf -extensions $kind"
done
issue inside db.other.example only_elsewhere
issue outside db.test only_elsewhere
issue under_not_signing localhost not_signing

# Servers that sign for themselves without being authorities.
openssl req -new -nodes $curve -subj /CN=localhost -out pinned.csr -keyout pinned.key
openssl x509 -req -in pinned.csr -key pinned.key -extfile openssl.cnf -extensions named -out pinned.crt
openssl x509 -req -in pinned.csr -key pinned.key -days -1 -out pinned_expired.crt
cp pinned.key pinned_expired.key

# The same key signs itself again, with other limits.
openssl req -new -key root.key -subj /CN=root -out root.csr
openssl x509 -req -in root.csr -key root.key -days -1 -out root_expired.crt
openssl x509 -req -in root.csr -key root.key -out root_version_1.crt
for kind in named unnamed last_authority not_signing only_signing endless; do
    openssl x509 -req -in root.csr -key root.key -extfile openssl.cnf -extensions $kind \
        -out root_$kind.crt
done

touch index.txt
echo 01 > number.txt
openssl ca -name revoking -gencrl -out empty.crl
openssl ca -name revoking -revoke named.crt
openssl ca -name revoking -revoke version_1.crt
openssl ca -name revoking -gencrl -out revoked.crl

# A directory of lists, and a home whose default list it replaces.
mkdir -p lists home/.postgresql
cp empty.crl "lists/$(openssl crl -hash -noout -in empty.crl).r0"
cp revoked.crl home/.postgresql/root.crl
