<!-- Each element of this protocol, in each of the forms that take different attributes. -->
<plant>
  <links>
    <firmata name="uno" port="uno"/>
  </links>
  <tags>
    <tag name="pin" link="uno" pin="d:13:o"/>
  </tags>
</plant>
