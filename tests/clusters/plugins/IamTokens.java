import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Set;
import javax.security.auth.callback.Callback;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerToken;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;

/** Admits a token of MSK's shape, for one access key in one region. It does not check the signature's value. */
public class IamTokens implements AuthenticateCallbackHandler {
    record Token(String value, Set<String> scope, long lifetimeMs, String principalName, Long startTimeMs)
            implements OAuthBearerToken {}

    public void handle(Callback[] callbacks) {
        for (Callback callback : callbacks) {
            if (callback instanceof OAuthBearerValidatorCallback login) {
                String signed = new String(Base64.getUrlDecoder().decode(login.tokenValue()));
                if (signed.contains("Action=kafka-cluster%3AConnect")
                        && signed.matches(".*Credential=MADEUPKEY%2F\\d{8}%2Feu-west-1%2Fkafka-cluster.*")
                        && signed.matches(".*X-Amz-Signature=[0-9a-f]{64}.*")) {
                    long now = System.currentTimeMillis();
                    login.token(new Token(login.tokenValue(), Set.of(), now + 900_000, "admin", now));
                } else {
                    login.error("access_denied", null, null);
                }
            }
        }
    }

    public void configure(Map<String, ?> settings, String mechanism, List<AppConfigurationEntry> entries) {}

    public void close() {}
}
